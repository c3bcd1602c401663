"""SpecAugment's masks, for any features that are a linear function of log mel energies."""

from __future__ import annotations

import numpy as np

from steps_py.libs.engine.protocol import MaskOptions

# The masks of each kind in a chunk.
_MASKS = 2


def mask_spectra(
    features: np.ndarray, to_mel: np.ndarray, from_mel: np.ndarray, options: MaskOptions, rng: np.random.Generator
) -> np.ndarray:
    """Set bands of mel channels, and runs of frames, to their mean (Park et al. 2019, without time warping).

    features: (chunks, frames, dim), standardised, so that the mean is 0.
    to_mel:   (dim, channels), from such features to log mel energies.
    from_mel: (channels, dim), and back.
    """
    chunks, frames, _ = features.shape
    masked_channels = _draw_masks(len(from_mel), options.frequency_mask, chunks, rng)  # (chunks, channels)
    masked_frames = _draw_masks(frames, options.time_mask, chunks, rng)  # (chunks, frames)
    mel = features @ to_mel  # (chunks, frames, channels)
    # Subtracting the masked bands keeps whatever the features have besides the spectrum, such as energy.
    removed = np.where(masked_channels[:, None], mel, 0) @ from_mel  # (chunks, frames, dim)
    masked = features - removed
    masked[masked_frames] = 0
    return masked


def _draw_masks(length: int, max_width: int, chunks: int, rng: np.random.Generator) -> np.ndarray:
    """(chunks, length): whether any of a chunk's masks covers each place."""
    widths = rng.integers(min(max_width, length) + 1, size=(_MASKS, chunks, 1))
    starts = rng.integers(length - widths + 1)  # (_MASKS, chunks, 1)
    places = np.arange(length)
    is_covered = (starts <= places) & (places < starts + widths)  # (_MASKS, chunks, length)
    return np.logical_or.reduce(is_covered, axis=0)
