"""The real audio of the chosen units, stretched to their new durations and joined with cross-fades.

The method is overlap-add by waveform similarity (WSOLA; Verhelst and Roelands 1993): each window is taken from
near its ideal place, where its periods line up best with those of the window before.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from steps_py.libs.numeric.compiled import compiled
from utils_py.feat.config import FeatureConfig


@dataclass(frozen=True)
class UnitAudio:
    """The audio under a unit database's frames."""

    # (frames * config.shift,), 16-bit. Frame f of the database has its middle at (f + 0.5) * config.shift.
    samples: np.ndarray
    config: FeatureConfig

    def samples_at(self, source_times: np.ndarray) -> np.ndarray:
        """16-bit audio, (samples,), that has just as many frames as `source_times`.

        source_times: (frames,), where in the database each frame's middle comes from, in frames.
        """
        config = self.config
        lead = config.window // 2 if config["snip-edges"] else config.shift // 2
        return np.rint(self._joined(source_times, lead)[: config.num_samples(len(source_times))]).astype(np.int16)

    def join(self, source_times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The same audio for rendering to start from: pre-emphasised, and from the start of the first window."""
        audio = self._joined(source_times, self.config.window // 2 + 1)
        # Filtering cannot raise digital silence to any level, so there is always a little noise.
        audio += rng.standard_normal(len(audio), np.float32)
        return audio[1:] - self.config["preemphasis-coefficient"] * audio[:-1]

    def _joined(self, source_times: np.ndarray, lead: int) -> np.ndarray:
        """From `lead` samples before the middle of the first frame, to past the end of the last one's window."""
        shift = self.config.shift
        # The windows of the first and last frames reach past their middles, so the ends are continued.
        reach = self.config.window // shift + 2
        before = source_times[0] - np.arange(reach, 0, -1)
        after = source_times[-1] + np.arange(1, reach + 1)
        centres = np.rint(np.concatenate([before, source_times, after]) * shift).astype(np.int64)
        first_middle = (reach + 1) * shift
        return _overlap_add(self.samples, centres, shift)[first_middle - lead :]


def samples_under_frames(samples: np.ndarray, frames: int, config: FeatureConfig) -> np.ndarray:
    """An utterance's audio as UnitAudio keeps it: (frames * config.shift,), in 16 bits, around its frames' middles."""
    lead = (config.window - config.shift) // 2 if config["snip-edges"] else 0
    kept = samples[lead : lead + frames * config.shift]
    padded = np.pad(kept, (0, frames * config.shift - len(kept)))
    limits = np.iinfo(np.int16)
    return np.clip(np.rint(padded), limits.min, limits.max).astype(np.int16)


@compiled(fastmath=True)
def _overlap_add(source: np.ndarray, centres: np.ndarray, hop: int) -> np.ndarray:
    """Lay Hann windows of `source` end to end, half overlapping: window i has its middle at (i + 1) * hop.

    centres: (windows,), where each should come from, in samples. It may move by half a hop to either side.
    """
    length = 2 * hop
    tolerance = hop // 2
    hann = (0.5 - 0.5 * np.cos(2 * np.pi * np.arange(length) / length)).astype(np.float32)
    output = np.zeros((len(centres) + 1) * hop, np.float32)
    # What would follow the last window, had it gone on.
    continuation = np.zeros(hop, np.float32)
    for window in range(len(centres)):
        region = _excerpt(source, centres[window] - hop - tolerance, length + 2 * tolerance)
        start = _most_similar(region, continuation, tolerance)
        output[window * hop : window * hop + length] += hann * region[start : start + length]
        continuation[:] = region[start + hop : start + length]
    return output


@compiled(fastmath=True)
def _excerpt(source: np.ndarray, start: int, length: int) -> np.ndarray:
    """The samples from `start`, (length,), with zeros for what lies beyond the ends of the source."""
    excerpt = np.zeros(length, np.float32)
    for position in range(max(start, 0), min(start + length, len(source))):
        excerpt[position - start] = source[position]
    return excerpt


@compiled(fastmath=True)
def _most_similar(region: np.ndarray, pattern: np.ndarray, tolerance: int) -> int:
    """The start, from 0 to 2 * tolerance, at which `region` has the highest normalised correlation with `pattern`."""
    best_start = tolerance
    best_similarity = np.float32(0)
    for start in range(2 * tolerance + 1):
        candidate = region[start : start + len(pattern)]
        product = np.float32(0)
        energy = np.float32(1)
        for position in range(len(pattern)):
            product += candidate[position] * pattern[position]
            energy += candidate[position] * candidate[position]
        similarity = product / np.sqrt(energy)
        if similarity > best_similarity:
            best_start = start
            best_similarity = similarity
    return best_start
