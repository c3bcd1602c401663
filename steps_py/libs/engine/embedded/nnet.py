"""A small residual time-delay network that predicts a GMM's tied states."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import nn

from steps_py.libs.engine.protocol import FRAMES_PER_UPDATE, NnetOptions
from utils_py.arrayfile import read_array_file, write_array_file
from utils_py.errors import TrisynthError, log
from utils_py.jobs import progress, seeded

_FORMAT, _VERSION = "trisynth-nnet", 1
_CHUNK_FRAMES = 64
_CHUNKS = FRAMES_PER_UPDATE // _CHUNK_FRAMES
_DILATIONS = (1, 2, 3)
_DROPOUT = 0.15
_LEARNING_RATE, _WEIGHT_DECAY = 3e-3, 0.05
_LABEL_SMOOTHING = 0.1
_INPUT_NOISE = 0.1
_NO_LABEL = -100


class _Network(nn.Module):
    """Takes (chunk, frame, feature), and gives a row for every frame but `context` at each end of a chunk."""

    def __init__(self, input_dim: int, hidden_dim: int, layers: int, pdfs: int) -> None:
        super().__init__()
        self.dilations = [_DILATIONS[layer % len(_DILATIONS)] for layer in range(layers)]
        self.context = 2 + sum(self.dilations)
        self.entry = nn.Linear(5 * input_dim, hidden_dim)
        self.norms = nn.ModuleList(nn.BatchNorm1d(hidden_dim) for _ in range(layers + 1))
        self.blocks = nn.ModuleList(nn.Linear(3 * hidden_dim, hidden_dim) for _ in range(layers))
        self.exit = nn.Linear(hidden_dim, pdfs)

    def forward(self, frames: torch.Tensor) -> torch.Tensor:
        """The last hidden layer, which `exit` turns into scores."""
        hidden = self.entry(frames.unfold(1, 5, 1).flatten(2))
        for norm, block, step in zip(self.norms, self.blocks, self.dilations, strict=False):
            normed = norm(hidden.flatten(0, 1)).view(hidden.shape)
            taps = torch.cat([normed[:, : -2 * step], normed[:, step:-step], normed[:, 2 * step :]], dim=2)
            # A unit is dropped for a whole chunk, since neighbouring frames would stand in for a single one.
            kept = nn.functional.dropout(torch.ones_like(hidden[:, :1]), _DROPOUT, self.training)
            hidden = hidden[:, step:-step] + kept * block(taps).relu()
        return self.norms[-1](hidden.flatten(0, 1))


@dataclass(frozen=True)
class Hybrid:
    network: _Network
    # Features are standardised by these, and posteriors are divided by the priors.
    mean: np.ndarray
    deviation: np.ndarray
    log_priors: np.ndarray

    def padded(self, features: np.ndarray) -> np.ndarray:
        context = self.network.context
        return np.pad((features - self.mean) / self.deviation, ((context, context), (0, 0)), "edge")

    def log_likes(self, features: np.ndarray) -> np.ndarray:
        with torch.inference_mode():
            scores = self.network.exit(self.network(torch.from_numpy(self.padded(features))[None]))
            return scores.log_softmax(dim=1).numpy() - self.log_priors

    def write(self, path: Path) -> None:
        arrays = {name: tensor.numpy() for name, tensor in self.network.state_dict().items()}
        arrays |= {"mean": self.mean, "deviation": self.deviation, "log_priors": self.log_priors}
        write_array_file(path, _FORMAT, _VERSION, {"layers": len(self.network.blocks)}, arrays)

    @classmethod
    def read(cls, path: Path) -> Hybrid:
        header, arrays = read_array_file(path, _FORMAT, _VERSION)
        try:
            mean, deviation, log_priors = (arrays.pop(name) for name in ("mean", "deviation", "log_priors"))
            network = _Network(len(mean), len(arrays["entry.bias"]), header["layers"], len(log_priors))
            network.load_state_dict({name: torch.from_numpy(array) for name, array in arrays.items()})
        except (KeyError, TypeError, RuntimeError):
            raise TrisynthError(f"{path}: damaged. Train the network again.") from None
        return cls(network.eval(), mean, deviation, log_priors)


def _has_fast_bfloat16() -> bool:
    checks = ("_is_avx512_bf16_supported", "_is_amx_tile_supported")
    return any(getattr(torch.cpu, name)() for name in checks if hasattr(torch.cpu, name))


def train_hybrid(
    features: Sequence[np.ndarray],
    labels: Sequence[np.ndarray],
    counts: np.ndarray,
    emphasis: np.ndarray,
    options: NnetOptions,
) -> Hybrid:
    """Train on random chunks of the utterances, for a number of updates that does not depend on the data.

    `labels` have two columns: the pdf, and the phone, which is a second task during training.
    `counts` are the frames of each pdf that give its prior.
    Each input column is scaled to the standard deviation that `emphasis` gives for it.
    """
    torch.manual_seed(options.seed)
    everything, answers = np.concatenate(features), np.concatenate(labels)
    # Priors are smoothed as the labels are. Otherwise a state that never occurs, whose posterior smoothing
    # keeps off zero, would be divided by next to nothing and win frames everywhere.
    log_priors = np.log((1 - _LABEL_SMOOTHING) * counts / counts.sum() + _LABEL_SMOOTHING / len(counts))
    network = _Network(everything.shape[1], options.hidden_dim, options.layers, len(counts))
    heads = [network.exit, nn.Linear(options.hidden_dim, int(answers[:, 1].max()) + 1)]
    deviation = (np.maximum(everything.std(axis=0), 1e-6) / emphasis).astype(np.float32)
    model = Hybrid(network, everything.mean(axis=0), deviation, log_priors.astype(np.float32))
    context = network.context
    inputs = torch.from_numpy(np.concatenate([model.padded(matrix) for matrix in features]))
    padded = [np.pad(own, ((context, context), (0, 0)), constant_values=_NO_LABEL) for own in labels]
    targets = torch.from_numpy(np.concatenate(padded)).long()
    parameters = [*network.parameters(), *heads[1].parameters()]
    optimiser = torch.optim.AdamW(parameters, _LEARNING_RATE, weight_decay=_WEIGHT_DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, _LEARNING_RATE, options.updates, pct_start=0.15)
    rng, span = seeded(options.seed, "batches"), np.arange(_CHUNK_FRAMES + 2 * context)
    criterion, losses = nn.CrossEntropyLoss(ignore_index=_NO_LABEL, label_smoothing=_LABEL_SMOOTHING), []
    for _ in progress(range(options.updates), "training"):
        rows = torch.from_numpy((rng.integers(len(inputs), size=(_CHUNKS, 1)) + span) % len(inputs))
        batch, wanted = inputs[rows], targets[rows[:, context:-context]].flatten(0, 1)
        with torch.autocast("cpu", torch.bfloat16, enabled=_has_fast_bfloat16()):
            hidden = network(batch + _INPUT_NOISE * torch.randn_like(batch))
            pdf_loss, phone_loss = (criterion(head(hidden), wanted[:, task]) for task, head in enumerate(heads))
        optimiser.zero_grad()
        (pdf_loss + phone_loss).backward()
        optimiser.step()
        schedule.step()
        losses.append(pdf_loss.item())
    log.info("%d updates, final loss %.2f", options.updates, np.mean(losses[-50:]))
    network.eval()
    return model
