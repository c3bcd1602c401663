"""Training the network, for a number of updates that does not depend on the data."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from torch import nn

from steps_py.libs.decoding.word_ends import WORD_END_TOKEN
from steps_py.libs.engine.embedded.nnet.diacritics import sharing_diacritics
from steps_py.libs.engine.embedded.nnet.egs import Batch, EgsStore, synthetic_shares
from steps_py.libs.engine.embedded.nnet.inputs import InputShape
from steps_py.libs.engine.embedded.nnet.losses import ctc_loss, frame_loss, smoothed_log_priors
from steps_py.libs.engine.embedded.nnet.model import AcousticModel, Weights
from steps_py.libs.engine.embedded.nnet.network import Tdnn
from steps_py.libs.engine.embedded.nnet.specaugment import mask_spectra
from steps_py.libs.engine.protocol import CHUNK_FRAMES, CHUNKS, NnetOptions
from utils_py.errors import log
from utils_py.runtime.jobs import Jobs, progress, seeded

_MIN_DEVIATION = 1e-6
# A pool of random numbers has enough for the frames of this many batches.
_POOL_BATCHES = 4
# The loss in the log is the mean over this many last updates.
_REPORTED_UPDATES = 50
_ADAM_BETAS = (0.9, 0.98)
# The shares of the updates over which the learning rate rises at first, and falls at last.
_WARM_UP = 0.05
_COOL_DOWN = 0.7


@dataclass(frozen=True)
class _Hyperparameters:
    """The peak learning rate and the regularisation of a training run."""

    learning_rate: float
    weight_decay: float
    dropout: float
    # The standard deviation of the noise on the standardised features.
    input_noise: float
    input_dropout: float = 0.0

    @classmethod
    def of(cls, options: NnetOptions, shape: InputShape) -> _Hyperparameters:
        usual = cls(learning_rate=3e-3, weight_decay=0.3, dropout=0.15, input_noise=0.3)
        if options.quick:
            usual = cls(learning_rate=5e-3, weight_decay=0.2, dropout=0.07, input_noise=0.2)
        return replace(usual, input_noise=0.8, input_dropout=0.2) if shape.is_redundant else usual


@dataclass(frozen=True)
class Hardware:
    """Where the network is trained, and whether in mixed precision."""

    device: str
    bfloat16: bool

    def __str__(self) -> str:
        processor = "GPU" if self.device == "cuda" else "CPU"
        precision = "bfloat16" if self.bfloat16 else "float32"
        return f"on the {processor} in {precision}"

    @classmethod
    def chosen(cls, precision: str) -> Hardware:
        """Choose a GPU if there is one. `auto` is bfloat16 if there are instructions for it: emulated, it is slow."""
        if torch.cuda.is_available():
            return cls("cuda", precision == "auto" and torch.cuda.is_bf16_supported(including_emulation=False))
        # These checks are private, and not every release of torch has them.
        has_avx512 = hasattr(torch.cpu, "_is_avx512_bf16_supported") and torch.cpu._is_avx512_bf16_supported()
        has_amx = hasattr(torch.cpu, "_is_amx_tile_supported") and torch.cpu._is_amx_tile_supported()
        return cls("cpu", precision == "auto" and (has_avx512 or has_amx))

    @property
    def dtype(self) -> torch.dtype:
        return torch.bfloat16 if self.bfloat16 else torch.float32

    def autocast(self) -> AbstractContextManager[object]:
        """The context for a forward pass."""
        return torch.autocast(self.device, self.dtype) if self.bfloat16 else nullcontext()


class _RandomPool:
    """Random numbers that are drawn once and read from a random place, since torch draws slowly on a CPU."""

    def __init__(self, values: torch.Tensor, rng: np.random.Generator) -> None:
        self._values = values
        self._rng = rng

    def like(self, other: torch.Tensor) -> torch.Tensor:
        start = int(self._rng.integers(len(self._values) - other.numel()))
        return self._values[start : start + other.numel()].view(other.shape)


class _Objective:
    """The loss of a network on a batch, under input noise and dropout.

    A hybrid network also learns the phone of each frame as a second task, through a layer that is not kept.
    """

    def __init__(
        self,
        network: Tdnn,
        input_dim: int,
        phones: int,
        options: NnetOptions,
        hyperparameters: _Hyperparameters,
        hardware: Hardware,
        rng: np.random.Generator,
    ) -> None:
        self._network = network
        self._is_ctc = options.objective == "ctc"
        self._separate_norm = options.mix.separate_norm
        self._hardware = hardware
        self._phone_head = nn.Linear(options.hidden_dim, phones + 1).to(hardware.device)
        frames = _POOL_BATCHES * CHUNKS * (CHUNK_FRAMES + 2 * network.context)
        noise = hyperparameters.input_noise * torch.randn(frames * input_dim).to(hardware.device)
        self._noise = _RandomPool(noise, rng)
        ones = torch.ones(frames * options.hidden_dim, dtype=hardware.dtype)
        dropout_scales = nn.functional.dropout(ones, hyperparameters.dropout)
        self._dropout_scales = _RandomPool(dropout_scales.to(hardware.device), rng)
        self._input_scales = None
        if hyperparameters.input_dropout:
            ones = torch.ones(frames * input_dim, dtype=hardware.dtype)
            input_scales = nn.functional.dropout(ones, hyperparameters.input_dropout)
            self._input_scales = _RandomPool(input_scales.to(hardware.device), rng)

    def parameters(self) -> list[nn.Parameter]:
        return [*self._network.parameters(), *([] if self._is_ctc else self._phone_head.parameters())]

    def loss(self, features: np.ndarray, batch: Batch) -> torch.Tensor:
        """The loss on a batch, given its standardised, masked features: (CHUNKS, frames with context, input_dim)."""
        inputs = torch.from_numpy(features).to(self._hardware.device)
        apart = batch.synthetic_chunks if self._separate_norm else 0
        with self._hardware.autocast():
            noisy = (inputs + self._noise.like(inputs)).to(self._hardware.dtype)
            if self._input_scales:
                noisy = noisy * self._input_scales.like(noisy)
            hidden = self._network(noisy, self._dropout, apart)  # (CHUNKS, steps, hidden_dim)
            scores = self._network.exit(hidden)  # (CHUNKS, steps, outputs)
            phone_scores = None if self._is_ctc else self._phone_head(hidden)  # (CHUNKS, steps, 1 + phones)
        if phone_scores is None:
            return ctc_loss(scores, batch, self._network.stride)
        return frame_loss(scores, batch.pdfs, batch.weights) + frame_loss(phone_scores, batch.phones, batch.weights)

    def _dropout(self, hidden: torch.Tensor) -> torch.Tensor:
        return hidden * self._dropout_scales.like(hidden)


def _learning_rate_factor(updates: int, done: int) -> float:
    """The share of the peak learning rate after `done` updates: it rises, stays and falls."""
    rising = (done + 1) / (_WARM_UP * updates)
    falling = (1 - done / updates) / _COOL_DOWN
    return min(rising, 1, falling)


def train_network(
    egs: EgsStore, pdfs: int, phones: tuple[str, ...], shape: InputShape, options: NnetOptions, jobs: Jobs
) -> AcousticModel:
    """Train a hybrid network (Bourlard and Morgan 1994) for `pdfs` tied states, or a CTC network for `phones`.

    `phones` are the speech phones, which `egs` numbers from 1. On a CPU, each of several networks is a job.
    """
    mean = egs.mean.astype(np.float32)  # (input_dim,)
    deviation = (np.maximum(egs.deviation, _MIN_DEVIATION) / shape.emphasis).astype(np.float32)  # (input_dim,)
    if options.objective == "ctc":
        tokens = (*phones, WORD_END_TOKEN) if options.word_ends else phones
        log_priors = np.zeros(len(tokens) + 1, np.float32)
    else:
        tokens = ()
        # The counts are of the real speech, since synthetic speech is skewed on purpose.
        log_priors = smoothed_log_priors(egs.pdf_counts, pdfs)

    hardware = Hardware.chosen(options.precision)

    def train(number: int) -> tuple[Weights, float]:
        # The first network of several is the one that would be trained alone.
        rng = seeded(options.seed, "batches", *([str(number)] if number else []))
        torch.manual_seed(int(rng.integers(1 << 62)) if number else options.seed)
        sizes = (len(mean), options.hidden_dim, options.layers, len(log_priors), options.frame_subsampling_factor)
        network = Tdnn(*sizes).to(hardware.device)
        with sharing_diacritics(network.exit, tokens):
            loss = _train(network, egs, mean, deviation, len(phones), shape, options, hardware, rng)
        return network.cpu().weights(), loss

    numbers = range(options.networks)
    is_side_by_side = hardware.device == "cpu" and options.networks > 1
    results = jobs.local().map(train, numbers, "networks") if is_side_by_side else map(train, numbers)
    networks, losses = zip(*results, strict=True)
    each = f" for each of {options.networks} networks" if options.networks > 1 else ""
    log.info("%d updates%s %s, final loss %.2f", options.updates, each, hardware, np.mean(losses))
    return AcousticModel(
        networks, options.layers, options.frame_subsampling_factor, mean, deviation, log_priors, tokens
    )


def _train(
    network: Tdnn,
    egs: EgsStore,
    mean: np.ndarray,
    deviation: np.ndarray,
    phones: int,
    shape: InputShape,
    options: NnetOptions,
    hardware: Hardware,
    rng: np.random.Generator,
) -> float:
    """Train one network, and return its final loss. `mean` and `deviation`, (input_dim,), standardise features."""
    # Between standardised features and log mel energies.
    to_mel = deviation[:, None] * shape.to_mel  # (input_dim, channels)
    from_mel = shape.from_mel / deviation  # (channels, input_dim)
    hyperparameters = _Hyperparameters.of(options, shape)
    objective = _Objective(network, len(mean), phones, options, hyperparameters, hardware, rng)
    optimiser = torch.optim.AdamW(
        objective.parameters(),
        lr=hyperparameters.learning_rate,
        betas=_ADAM_BETAS,
        weight_decay=hyperparameters.weight_decay,
        fused=True,
    )
    schedule = torch.optim.lr_scheduler.LambdaLR(optimiser, partial(_learning_rate_factor, options.updates))

    losses = []
    shares = synthetic_shares(egs.synthetic_share, options.updates, options.mix)
    for share in progress(shares, "training", options.updates):
        batch = egs.draw(share, network.context, rng)
        features = (batch.features - mean) / deviation  # (CHUNKS, frames with context, input_dim)
        if options.masks.frequency_mask or options.masks.time_mask:
            features = mask_spectra(features, to_mel, from_mel, options.masks, rng)
        loss = objective.loss(features, batch)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
        losses.append(loss.item())
    return float(np.mean(losses[-_REPORTED_UPDATES:]))
