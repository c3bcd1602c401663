"""The formant generator: the library's tracks through the cascade, varied as real examples vary."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from steps_py.libs.context.diphones import longest_halves
from steps_py.libs.features.channels import ChannelMap
from steps_py.libs.formant.conversion import FORMANT_RISE, VOICES, convert
from steps_py.libs.formant.techniques import LibraryOptions, Prediction, Predictor
from steps_py.libs.formant.tokens import CENTRE
from steps_py.libs.hmm.context_hmms import phone_windows
from steps_py.libs.numeric.runs import frame_offsets
from steps_py.libs.splice.database import smoothed
from steps_py.libs.splice.voices import warp_matrix
from steps_py.libs.synthesis.protocol import Speech
from utils_py.errors import TrisynthError, excerpt
from utils_py.runtime.options import group, option

# The mean spectrum of a voice is taken from this many tokens.
_TOKENS_FOR_MEAN = 2000


@dataclass(frozen=True)
class FormantOptions:
    library: LibraryOptions = group(LibraryOptions)
    voices: str = option(
        "same", f"formant generator: each utterance's voice is one of this list of {', '.join(VOICES)}"
    )
    variation: float = option(1.0, "formant generator: scale of the deviations of real examples", minimum=0, maximum=10)

    @property
    def voice_names(self) -> list[str]:
        names = self.voices.replace(",", " ").split()
        if not names or not VOICES.keys() >= set(names):
            raise TrisynthError(f"--voices is '{excerpt(self.voices)}'. Expected some of {','.join(VOICES)}.")
        return names


@dataclass(frozen=True)
class FormantGenerator:
    predictor: Predictor
    options: FormantOptions
    channels: ChannelMap
    # By real frame: the slow and the fast part of its deviation.
    drift: np.ndarray
    detail: np.ndarray
    # By phone.
    longest: np.ndarray
    # From spk2gender. A speaker who has the wanted voice already keeps it.
    genders: dict[str, str]
    _offsets: dict[tuple[str, int], np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, predictor: Predictor, options: FormantOptions, genders: dict[str, str]) -> FormantGenerator:
        library, config = predictor.library, predictor.library.cascade.config
        drift = smoothed(deviations := library.deviations())
        longest = 2 * longest_halves(["", *library.tokens.numbers], library.tokens.speech, config.seconds_per_frame)
        return cls(predictor, options, ChannelMap(config), drift, deviations - drift, longest, genders)

    def repertoire(self) -> dict[str, frozenset[str]]:
        tokens = self.predictor.library.tokens
        return dict.fromkeys(tokens.voices, frozenset(tokens.numbers))

    def generate(self, speaker: str, phones: Sequence[str], shortest: np.ndarray, rng: np.random.Generator) -> Speech:
        library, tokens = self.predictor.library, self.predictor.library.tokens
        numbers = [tokens.numbers[phone] for phone in phones]
        predictions = [self.predictor.predict(tuple(own)) for own in phone_windows(numbers, 5, CENTRE).tolist()]
        draws = zip(map(library.by_phone.__getitem__, numbers), rng.random(len(numbers)), strict=True)
        lent = np.array([rows[int(draw * len(rows))] for rows, draw in draws])
        typical = np.exp([(own[0].log_length + own[-1].log_length) / 2 for own in predictions])
        lengths = np.minimum(np.rint(np.sqrt(typical * tokens.lengths[lent])), self.longest[numbers])
        lengths = np.maximum(lengths, shortest).astype(np.int64)
        params, residuals = self.course(predictions, lengths)

        stretch = np.repeat(tokens.lengths[lent] / lengths, lengths)
        rows = np.repeat(tokens.starts[lent], lengths) + ((frame_offsets(lengths) + 0.5) * stretch).astype(int)
        residuals += self.options.variation * (smoothed(self.drift[rows]) + self.detail[rows])
        voice = self.options.voice_names[rng.integers(len(self.options.voice_names))]
        steps, pitch = VOICES[voice]
        params, frames = self.voiced(params, residuals, speaker, steps * (voice[0] != self.genders.get(speaker)))
        # Neighbouring units were trained apart, so the two frames at each boundary are drawn together.
        after = np.cumsum(lengths[:-1])
        gaps = (frames[after] - frames[after - 1]) / 6
        frames[after - 1], frames[after] = frames[after - 1] + gaps, frames[after] - gaps
        return Speech(self.channels.to_features(frames), lengths, partial(library.cascade.sound, params, pitch))

    def course(self, predictions: Sequence[Prediction], lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        params, residuals = zip(*map(self.predictor.course, predictions, lengths.tolist()), strict=True)
        return np.concatenate(params), np.concatenate(residuals)

    def voiced(
        self, params: np.ndarray, residuals: np.ndarray, speaker: str, steps: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The parameters and the channels in a speaker's voice, converted by so many steps."""
        tokens, cascade, bands = self.predictor.library.tokens, self.predictor.library.cascade, self.channels.bands
        shift, offset = tokens.voices[speaker]
        if not steps:
            return params + shift, cascade.channels(params + shift) + residuals + offset
        if (speaker, steps) not in self._offsets:
            # The new voice keeps the speaker's CMVN statistics, so it has to keep the mean spectrum too.
            some = tokens.values[:: 1 + len(tokens.values) // _TOKENS_FOR_MEAN, 1] + shift
            moved = cascade.channels(some) - cascade.channels(convert(some, cascade, steps))
            self._offsets[speaker, steps] = offset + tokens.residual + moved.mean(axis=0)
        params, residuals = convert(params + shift, cascade, steps), residuals - tokens.residual
        residuals[:, :bands] = residuals[:, :bands] @ warp_matrix(cascade.config, FORMANT_RISE**steps)
        return params, cascade.channels(params) + residuals + self._offsets[speaker, steps]
