"""A small residual time-delay network, which predicts a GMM's tied states or, with CTC, phones."""

from __future__ import annotations

from collections.abc import Callable

import torch
from torch import nn

from steps_py.libs.engine.embedded.nnet.model import (
    BLOCK_TAPS,
    ENTRY_REACH,
    NORM_EPSILON,
    Weights,
    context_of,
    dilations_of,
)
from steps_py.libs.engine.protocol import USUAL_STRIDE

_NORM_MOMENTUM = 0.02


class TimeDelayLayer(nn.Linear):
    """An affine layer over `taps` spliced frames, `dilation` apart, at every `stride`th frame. It does not pad.

    Its weight is (output_dim, taps * input_dim), with the earliest frame first.
    """

    def __init__(self, input_dim: int, output_dim: int, taps: int, dilation: int = 1, stride: int = 1) -> None:
        super().__init__(taps * input_dim, output_dim)
        self.taps = taps
        self.dilation = dilation
        self.stride = stride

    def forward(self, frames: torch.Tensor) -> torch.Tensor:
        """From (chunks, frames, input_dim) to (chunks, fewer frames, output_dim).

        conv2d takes channels that lie last in memory as they are, where conv1d would copy them.
        """
        image = frames[:, None].permute(0, 3, 1, 2)  # (chunks, input_dim, 1, frames)
        kernel = self.weight.view(self.out_features, 1, self.taps, -1).permute(0, 3, 1, 2)  # (out, in, 1, taps)
        outputs = nn.functional.conv2d(image, kernel, self.bias, stride=(1, self.stride), dilation=(1, self.dilation))
        return outputs.permute(0, 2, 3, 1).squeeze(1)


class SplitBatchNorm(nn.BatchNorm1d):
    """Batch normalisation of (chunks, steps, dim), over all the steps of all the chunks.

    The first `apart` chunks get statistics of their own, which the trained model does not keep. For synthetic speech,
    this is the separate normalisation of Hu et al. 2022, "SYNT++".
    """

    def forward(self, hidden: torch.Tensor, apart: int = 0) -> torch.Tensor:
        rows = hidden.flatten(0, 1)  # (chunks * steps, dim)
        if not 0 < apart < len(hidden):
            return super().forward(rows).view(hidden.shape)
        first, others = rows.tensor_split([apart * hidden.shape[1]])
        first = nn.functional.batch_norm(first, None, None, self.weight, self.bias, training=True)
        return torch.cat([first, super().forward(others)]).view(hidden.shape)


class Tdnn(nn.Module):
    """A time-delay neural network (Waibel et al. 1989) with batch normalisation and residual connections.

    No layer pads, so the input needs `context` further frames at each end. The names of the layers are the keys
    of the model file. The network takes one step, and gives one output, for `stride` frames.
    This class trains it. AcousticModel decodes with it, and has the same layers as ONNX.
    """

    def __init__(self, input_dim: int, hidden_dim: int, layers: int, outputs: int, stride: int = USUAL_STRIDE) -> None:
        super().__init__()
        self.stride = stride
        self.dilations = dilations_of(layers)
        self.context = context_of(layers, stride)
        self.entry = TimeDelayLayer(input_dim, hidden_dim, stride + 2 * ENTRY_REACH, stride=stride)
        # One before each block, and one after the last.
        self.norms = nn.ModuleList(SplitBatchNorm(hidden_dim, NORM_EPSILON, _NORM_MOMENTUM) for _ in range(layers + 1))
        self.blocks = nn.ModuleList(TimeDelayLayer(hidden_dim, hidden_dim, BLOCK_TAPS, gap) for gap in self.dilations)
        self.exit = nn.Linear(hidden_dim, outputs)

    def forward(
        self, features: torch.Tensor, dropout: Callable[[torch.Tensor], torch.Tensor] | None = None, apart: int = 0
    ) -> torch.Tensor:
        """Compute the last hidden layer, (chunks, frames / stride, hidden_dim), which `exit` turns into scores.

        features: (chunks, context + frames + context, input_dim), standardised.
        dropout:  in training, it is applied to the output of each block.
        apart:    in training, how many of the first chunks are normalised apart from the others.
        """
        hidden = self.entry(features).relu()  # (chunks, steps, hidden_dim)
        for norm, block, dilation in zip(self.norms, self.blocks, self.dilations, strict=False):
            residual = block(norm(hidden, apart)).relu()  # (chunks, steps - 2 * dilation, hidden_dim)
            if dropout:
                residual = dropout(residual)
            hidden = hidden[:, dilation:-dilation] + residual
        return self.norms[-1](hidden, apart)

    def weights(self) -> Weights:
        return {name: tensor.numpy() for name, tensor in self.state_dict().items()}
