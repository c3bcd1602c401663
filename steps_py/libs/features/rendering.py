"""Audio whose features are the given ones: a buzz and a hiss, filtered until Kaldi's analysis agrees."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from steps_py.libs.features.channels import ChannelMap
from steps_py.libs.features.rendering_kernels import (
    FRAMES_AT_ONCE,
    Analysis,
    buzz_and_hiss,
    de_emphasised,
    filtered,
    overshot,
)
from utils_py.feat.config import FeatureConfig
from utils_py.feat.frontend import analysis_window, fft_size, mel_filters

# Filtering stops once the log mel energies are this near, as a share of their standard deviation over time.
_TOLERANCE, _MOST_ROUNDS = 0.3, 24
# Each round goes on past its result by this share of its step, which takes far fewer rounds.
_MOMENTUM = 0.8
_PITCH_HZ = 90.0
# A frame is voiced if its channels below this frequency are, on average, about as strong as those above.
_VOICING_HZ = 1200.0
# The level given to features whose own was subtracted, as a log mel energy.
_USUAL_LEVEL = 15.0
_LOG_MEL_RANGE = (-20.0, 40.0)


@dataclass(frozen=True)
class Renderer:
    config: FeatureConfig

    @cached_property
    def _channels(self) -> ChannelMap:
        return ChannelMap(self.config)

    @cached_property
    def _analysis(self) -> Analysis:
        """Always with an FFT of a power of two, whose mel energies differ from another's only by their scale."""
        config = replace(self.config, values={**self.config.values, "round-to-power-of-two": True})
        size, filters = fft_size(config), mel_filters(config)
        angles, heard = 2 * np.pi * np.arange(size // 2) / size, filters > 0
        return Analysis(
            analysis_window(config),
            np.column_stack([np.cos(angles), np.sin(angles)]).astype(np.float32),
            np.array([int(f"{index:0{size.bit_length() - 1}b}"[::-1], 2) for index in range(size)]),
            np.column_stack([heard.argmax(axis=1), heard.shape[1] - heard[:, ::-1].argmax(axis=1)]),
            filters * np.float32(fft_size(self.config) / size),
            filters / np.maximum(filters.sum(axis=0), np.float32(1e-10)),
            np.array(heard.any(axis=0), np.float32),
            bool(config.values.get("use-power", True)),
        )

    def render(self, features: np.ndarray, rng: np.random.Generator, start: np.ndarray | None = None) -> np.ndarray:
        """16-bit samples, of the length that gives the same number of frames. `start` replaces the buzz and hiss."""
        config, frames, reach = self.config, len(features), -(-self.config.window // self.config.shift)
        log_mel = self._channels.log_mel(features)
        log_mel = np.clip(log_mel + _USUAL_LEVEL * config["subtract-mean"], *_LOG_MEL_RANGE).astype(np.float32, "C")
        # All the work is on the signal as it is after pre-emphasis, which is undone at the end.
        steps = frames + -frames % FRAMES_AT_ONCE + reach
        if start is None:
            signal = settled = self._excitation(log_mel, steps, rng)
        else:
            scaled = np.resize(start / (start.std() + 1e-20), (steps, config.shift))
            signal = settled = np.ascontiguousarray(scaled.T, np.float32)
        squares = np.pad(self._analysis.window**2, (0, -config.window % config.shift)).reshape(reach, -1)
        covering = np.arange(signal.shape[1]) - np.arange(reach)[:, None]
        overlap = squares.T @ ((covering >= 0) & (covering < frames)).astype(np.float32)
        scale = 1 / np.maximum(overlap, 0.3 * overlap.max())
        allowed = _TOLERANCE**2 * (self._channels.project(log_mel).var(axis=0) + 1e-3)
        for done in range(_MOST_ROUNDS):
            earlier, (settled, errors) = settled, filtered(signal, log_mel, self._analysis)
            settled *= scale
            if np.mean(self._channels.project(errors) ** 2 / allowed) < 1:
                break
            signal = overshot(earlier, settled, _MOMENTUM) if done else settled
        # Without snipping, the first frame starts before the audio does.
        lead = 0 if config["snip-edges"] else config.window // 2 - config.shift // 2
        samples = de_emphasised(settled, min(config["preemphasis-coefficient"], 0.999))
        return samples[lead : lead + config.num_samples(frames)]

    def _excitation(self, log_mel: np.ndarray, steps: int, rng: np.random.Generator) -> np.ndarray:
        config, analysis = self.config, self._analysis
        low = analysis.filters.argmax(axis=1) * config.rate / len(analysis.places) < _VOICING_HZ
        low[0], low[-1] = True, False
        voicing = np.clip((log_mel @ (low / low.sum() - ~low / (~low).sum()) + 3) / 2, 0, 0.98)
        voicing = np.interp(np.arange(steps), np.arange(len(log_mel)) + config.window / 2 / config.shift, voicing)
        # The pitch falls a little over the utterance, as that of speech does.
        periods = config.rate / _PITCH_HZ * np.linspace(0.92, 1.08, steps)
        phases = (np.cumsum(config.shift / periods) - config.shift / periods) % 1
        voicing, periods, phases = np.array([voicing, periods, phases], np.float32)
        hiss = rng.bit_generator.random_raw(steps * config.shift // 8 + 1).view(np.int8)[: steps * config.shift]
        return buzz_and_hiss(np.append(voicing, voicing[-1]), periods, phases, hiss.reshape(config.shift, steps))
