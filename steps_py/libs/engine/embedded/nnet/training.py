"""Training the network, for a number of updates that does not depend on the data."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
import torch
from torch import nn

from steps_py.libs.engine.embedded.nnet.egs import NO_LABEL, Batch, EgsStore, mask_spectra, synthetic_shares
from steps_py.libs.engine.embedded.nnet.inputs import InputShape
from steps_py.libs.engine.embedded.nnet.network import STRIDE, AcousticModel, Network
from steps_py.libs.engine.protocol import CHUNK_FRAMES, CHUNKS, NnetOptions
from utils_py.errors import log
from utils_py.runtime.jobs import progress, seeded

_LEARNING_RATE, _BETAS, _WEIGHT_DECAY = 3e-3, (0.9, 0.98), 0.3
# The shares of the updates over which the learning rate rises at first, and falls at last.
_WARM_UP, _COOL_DOWN = 0.05, 0.7
_DROPOUT = 0.15
_INPUT_NOISE = 0.3
_LABEL_SMOOTHING = 0.1


class _Pool:
    """Random numbers that are drawn once and read from a random place, since drawing is slower than the network."""

    def __init__(self, values: torch.Tensor, rng: np.random.Generator) -> None:
        self._values, self._rng = values, rng

    def like(self, other: torch.Tensor) -> torch.Tensor:
        start = int(self._rng.integers(len(self._values) - other.numel()))
        return self._values[start : start + other.numel()].view(other.shape)


@dataclass(frozen=True)
class Hardware:
    device: str
    bfloat16: bool

    def __str__(self) -> str:
        return f"on the {'GPU' if self.device == 'cuda' else 'CPU'} in {'bfloat16' if self.bfloat16 else 'float32'}"

    @classmethod
    def best(cls) -> Hardware:
        """Without instructions of its own, bfloat16 is emulated, and slower than float32."""
        if torch.cuda.is_available():
            return cls("cuda", torch.cuda.is_bf16_supported(including_emulation=False))
        checks = ("_is_avx512_bf16_supported", "_is_amx_tile_supported")
        return cls("cpu", any(getattr(torch.cpu, name)() for name in checks if hasattr(torch.cpu, name)))


def _smoothed(loss: torch.Tensor, log_probs: torch.Tensor) -> torch.Tensor:
    return (1 - _LABEL_SMOOTHING) * loss - _LABEL_SMOOTHING * log_probs.mean()


def _frame_loss(scores: torch.Tensor, labels: np.ndarray) -> torch.Tensor:
    """Cross-entropy, in which each output answers for all of its STRIDE frames."""
    log_probs, wanted = (
        scores.float().log_softmax(dim=2),
        torch.from_numpy(labels).to(scores.device).long().view(CHUNKS, -1, STRIDE),
    )
    known = wanted != NO_LABEL
    return _smoothed(-(log_probs.gather(2, wanted.clamp(min=0)) * known).sum() / known.sum().clamp(min=1), log_probs)


def _ctc_loss(scores: torch.Tensor, batch: Batch) -> torch.Tensor:
    log_probs, outputs = scores.float().log_softmax(dim=2), np.maximum(-(-batch.filled // STRIDE), 1)
    wanted = torch.from_numpy(np.concatenate(batch.transcripts)).to(scores.device).long()
    lengths = torch.from_numpy(outputs), torch.tensor(list(map(len, batch.transcripts)))
    total = nn.functional.ctc_loss(log_probs.transpose(0, 1), wanted, *lengths, reduction="sum", zero_infinity=True)
    return _smoothed(total / outputs.sum(), log_probs)


def _log_priors(egs: EgsStore, pdfs: int) -> np.ndarray:
    """From the real speech, since synthetic speech is skewed on purpose.

    They are smoothed as the labels are. Otherwise a state that never occurs, whose posterior smoothing keeps
    off zero, would be divided by next to nothing and win frames everywhere.
    """
    counts = np.array([egs.pdf_counts[pdf] for pdf in range(pdfs)])
    return np.log((1 - _LABEL_SMOOTHING) * counts / counts.sum() + _LABEL_SMOOTHING / pdfs).astype(np.float32)


def train_network(
    egs: EgsStore, pdfs: int, phones: tuple[str, ...], shape: InputShape, options: NnetOptions
) -> AcousticModel:
    """`phones` are the speech phones, which the tape numbers from 1. A hybrid model learns them as a second task."""
    torch.manual_seed(options.seed)
    rng, is_ctc, updates = seeded(options.seed, "batches"), options.objective == "ctc", options.updates
    hardware = Hardware.best()
    hardware = hardware if options.precision == "auto" else Hardware(hardware.device, False)
    device, kind = hardware.device, torch.bfloat16 if hardware.bfloat16 else torch.float32
    mean = egs.mean.astype(np.float32)
    deviation = (np.maximum(egs.deviation, 1e-6) / shape.emphasis).astype(np.float32)
    to_mel, from_mel = deviation[:, None] * shape.to_mel, shape.from_mel / deviation
    log_priors = np.zeros(len(phones) + 1, np.float32) if is_ctc else _log_priors(egs, pdfs)
    network = Network(len(mean), options.hidden_dim, options.layers, len(log_priors)).to(device)
    phone_head = nn.Linear(options.hidden_dim, len(phones) + 1).to(device)
    parameters = [*network.parameters(), *phone_head.parameters()]
    optimiser = torch.optim.AdamW(parameters, _LEARNING_RATE, _BETAS, weight_decay=_WEIGHT_DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.LambdaLR(
        optimiser, lambda done: min((done + 1) / (_WARM_UP * updates), 1, (1 - done / updates) / _COOL_DOWN)
    )
    frames = 4 * CHUNKS * (CHUNK_FRAMES + 2 * network.context)
    noise = _Pool(_INPUT_NOISE * torch.randn(frames * len(mean)).to(device), rng)
    kept = _Pool(nn.functional.dropout(torch.ones(frames * options.hidden_dim, dtype=kind), _DROPOUT).to(device), rng)
    losses = []
    for share in progress(synthetic_shares(egs.synthetic_share, updates, options.mix), "training", updates):
        batch = egs.draw(share, network.context, rng)
        features = (batch.features - mean) / deviation
        if options.masks.frequency_mask or options.masks.time_mask:
            features = mask_spectra(features, to_mel, from_mel, options.masks, rng)
        inputs = torch.from_numpy(features).to(device)
        with torch.autocast(device, kind) if hardware.bfloat16 else nullcontext():
            hidden = network((inputs + noise.like(inputs)).to(kind), lambda values: values * kept.like(values))
            scores, phone_scores = network.exit(hidden), None if is_ctc else phone_head(hidden)
        if phone_scores is None:
            loss = _ctc_loss(scores, batch)
        else:
            loss = _frame_loss(scores, batch.pdfs) + _frame_loss(phone_scores, batch.phones)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
        losses.append(loss.item())
    log.info("%d updates %s, final loss %.2f", updates, hardware, np.mean(losses[-50:]))
    return AcousticModel(network.cpu().eval(), mean, deviation, log_priors, phones if is_ctc else ())
