"""A small residual time-delay network, which predicts a GMM's tied states or, with CTC, phones."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import nn

from utils_py.errors import TrisynthError
from utils_py.io.arrayfile import read_array_file, write_array_file

_FORMAT, _VERSION = "trisynth-nnet", 1
# The network gives one output for this many frames.
STRIDE = 3
_ENTRY_FRAMES = 7
_DILATIONS = (1, 1, 2, 2, 3)
_NORM_MOMENTUM = 0.02


class Network(nn.Module):
    """Takes (chunk, frame, feature), and gives a row for every STRIDE frames but `context` at each end."""

    def __init__(self, input_dim: int, hidden_dim: int, layers: int, outputs: int) -> None:
        super().__init__()
        self.dilations = [_DILATIONS[layer % len(_DILATIONS)] for layer in range(layers)]
        self.context = (_ENTRY_FRAMES - STRIDE) // 2 + STRIDE * sum(self.dilations)
        self.entry = nn.Linear(_ENTRY_FRAMES * input_dim, hidden_dim)
        self.norms = nn.ModuleList(nn.BatchNorm1d(hidden_dim, momentum=_NORM_MOMENTUM) for _ in range(layers + 1))
        self.blocks = nn.ModuleList(nn.Linear(3 * hidden_dim, hidden_dim) for _ in range(layers))
        self.exit = nn.Linear(hidden_dim, outputs)

    def forward(self, frames: torch.Tensor, drop: Callable[[torch.Tensor], torch.Tensor] | None = None) -> torch.Tensor:
        """The last hidden layer, which `exit` turns into scores."""
        hidden = self.entry(frames.unfold(1, _ENTRY_FRAMES, STRIDE).transpose(2, 3).flatten(2)).relu()
        for norm, block, step in zip(self.norms, self.blocks, self.dilations, strict=False):
            normed = norm(hidden.flatten(0, 1)).view(hidden.shape)
            added = block(torch.cat([normed[:, : -2 * step], normed[:, step:-step], normed[:, 2 * step :]], 2)).relu()
            hidden = hidden[:, step:-step] + (drop(added) if drop else added)
        return self.norms[-1](hidden.flatten(0, 1)).view(hidden.shape)


@dataclass(frozen=True)
class AcousticModel:
    network: Network
    # Features are standardised by these, and posteriors are divided by the priors.
    mean: np.ndarray
    deviation: np.ndarray
    log_priors: np.ndarray
    # The phones of a CTC model, whose first output is the blank. A hybrid model has none.
    tokens: tuple[str, ...]

    def log_likes(self, features: np.ndarray) -> np.ndarray:
        """A row for every frame from a hybrid model, and for every STRIDE frames from a CTC model."""
        context = self.network.context
        margins = ((context, context + -len(features) % STRIDE), (0, 0))
        padded = np.pad((features - self.mean) / self.deviation, margins, "edge")
        with torch.inference_mode():
            scores = self.network.exit(self.network(torch.from_numpy(padded)[None])[0])
            rows = scores.log_softmax(dim=1).numpy() - self.log_priors
        return rows if self.tokens else np.repeat(rows, STRIDE, axis=0)[: len(features)]

    def write(self, path: Path) -> None:
        arrays = {name: tensor.numpy() for name, tensor in self.network.state_dict().items()}
        arrays |= {"mean": self.mean, "deviation": self.deviation, "log_priors": self.log_priors}
        write_array_file(path, _FORMAT, _VERSION, {"layers": len(self.network.blocks), "tokens": self.tokens}, arrays)

    @classmethod
    def read(cls, path: Path) -> AcousticModel:
        header, arrays = read_array_file(path, _FORMAT, _VERSION)
        try:
            mean, deviation, log_priors = (arrays.pop(name) for name in ("mean", "deviation", "log_priors"))
            network = Network(len(mean), len(arrays["entry.bias"]), header["layers"], len(log_priors))
            network.load_state_dict({name: torch.from_numpy(array) for name, array in arrays.items()})
            tokens = tuple(map(str, header["tokens"]))
            if tokens and len(tokens) + 1 != len(log_priors):
                raise ValueError("not one output for each token")
        except (KeyError, TypeError, ValueError, RuntimeError):
            raise TrisynthError(f"{path}: damaged. Train the network again.") from None
        return cls(network.eval(), mean, deviation, log_priors, tokens)
