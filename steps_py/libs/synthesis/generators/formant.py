"""The formant generator: the library's tracks through the cascade, varied as real examples vary."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from steps_py.libs.context.diphones import max_half_frames
from steps_py.libs.features.channels import ChannelMap
from steps_py.libs.formant.conversion import FORMANT_RISE, VOICES, convert_voice
from steps_py.libs.formant.techniques import (
    FEATURE_TECHNIQUES,
    LibraryOptions,
    Prediction,
    Predictor,
    mean_log_length,
    open_predictor,
)
from steps_py.libs.formant.tokens import CENTRE, contexts_of
from steps_py.libs.numeric.runs import frame_offsets
from steps_py.libs.splice.database import smoothed
from steps_py.libs.splice.voices import warp_matrix
from steps_py.libs.synthesis.protocol import GeneratorSources, GeneratorType, Speech
from steps_py.libs.synthesis.provenance import FEW_EXAMPLES, NO_EXAMPLE, NOT_SAMPLED, LeftOut, TokenPlaces, Units
from utils_py.ali.aligned import AlignedCorpus
from utils_py.errors import TrisynthError, excerpt
from utils_py.runtime.options import group, option

# The mean spectrum of a voice is taken from this many tokens at most.
_TOKENS_FOR_MEAN = 2000


@dataclass(frozen=True)
class FormantOptions:
    """The options of --generator formant."""

    library: LibraryOptions = group(LibraryOptions)
    voices: str = option("same", f"each utterance's voice is one of this list of {', '.join(VOICES)}")
    variation: float = option(1.0, "scale of the deviations of real examples", minimum=0, maximum=10)

    @property
    def voice_names(self) -> list[str]:
        """The keys of VOICES that --voices lists. One that is listed twice is drawn twice as often."""
        names = self.voices.replace(",", " ").split()
        if not names or any(name not in VOICES for name in names):
            raise TrisynthError(f"--voices is '{excerpt(self.voices)}'. Expected some of {','.join(VOICES)}.")
        return names


@dataclass(frozen=True)
class FormantGenerator:
    """Renders each phone from Blomberg's library, and adds the deviations of a random real token of that phone."""

    predictor: Predictor
    options: FormantOptions
    channels: ChannelMap
    # Library.deviations(), (real frames, channels), as the sum of a slow and a fast part.
    slow_deviations: np.ndarray
    fast_deviations: np.ndarray
    max_lengths: np.ndarray  # (phones,), in frames
    # "m" or "f", from spk2gender. A speaker who has the chosen voice already keeps it.
    genders: dict[str, str]
    # Of the library's tokens. Without them, speech does not say where it came from.
    places: TokenPlaces | None = None
    _converted_offsets: dict[tuple[str, int], np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, predictor: Predictor, options: FormantOptions, genders: dict[str, str]) -> FormantGenerator:
        """Measure how the tokens of the predictor's library vary. `genders` need not have every speaker."""
        library = predictor.library
        config = library.cascade.config
        deviations = library.deviations()
        slow = smoothed(deviations)
        max_lengths = 2 * max_half_frames(library.tokens.phones, library.tokens.speech, config.seconds_per_frame)
        return cls(predictor, options, ChannelMap(config), slow, deviations - slow, max_lengths, genders)

    def repertoire(self) -> dict[str, frozenset[str]]:
        """Every speaker can say every phone that anybody said, since the library is in the average voice."""
        tokens = self.predictor.library.tokens
        return dict.fromkeys(tokens.speaker_offsets, frozenset(tokens.numbers))

    def generate(self, speaker: str, phones: Sequence[str], shortest: np.ndarray, rng: np.random.Generator) -> Speech:
        """Say the phones in a voice of the speaker. `shortest`, (phones,), has the fewest frames of each phone."""
        library = self.predictor.library
        contexts = contexts_of(phones, library.tokens.numbers)
        numbers = contexts[:, CENTRE]
        predictions = [self.predictor.predict(tuple(context)) for context in contexts.tolist()]
        examples = self._draw_tokens(numbers, rng)

        # A phone's length is the geometric mean of its unit's and its example's.
        typical_lengths = np.exp([mean_log_length(prediction) for prediction in predictions])
        lengths = np.rint(np.sqrt(typical_lengths * library.tokens.lengths[examples]))
        lengths = np.minimum(lengths, self.max_lengths[numbers])
        lengths = np.maximum(lengths, shortest).astype(np.int64)

        params, residuals = self._render(predictions, lengths)
        residuals += self.options.variation * self._stretched_deviations(examples, lengths)

        direction, pitch = self._draw_voice(speaker, rng)
        params, frames = self.in_voice(params, residuals, speaker, direction)
        _soften_boundaries(frames, lengths)
        units = partial(self._units, self.places, numbers, examples, lengths) if self.places else None
        return Speech(self.channels.to_features(frames), lengths, partial(library.cascade.sound, params, pitch), units)

    def left_out(self, corpus: AlignedCorpus) -> Iterator[LeftOut]:
        """The utterances of the corpus that the library lacks."""
        in_library = set(self.predictor.library.tokens.utterances)
        for utterance in corpus.segmentations:
            if utterance not in in_library:
                yield LeftOut(utterance, [NOT_SAMPLED] * len(corpus.segmentations[utterance].phones))

    def _units(self, places: TokenPlaces, numbers: np.ndarray, examples: np.ndarray, lengths: np.ndarray) -> Units:
        """A join is makeshift if the library counts its diphone as missing. A phone's source gave its deviations."""
        counts = [self._diphone_counts[diphone] for diphone in pairwise(numbers.tolist())]
        enough = self.predictor.options.min_examples
        makeshift = ["" if count >= enough else FEW_EXAMPLES if count else NO_EXAMPLE for count in counts]
        tokens = np.column_stack([examples, examples])
        real_lengths = self.predictor.library.tokens.lengths[tokens]
        return Units(lengths // 2, counts, makeshift, {}, places.halves(tokens, real_lengths, real_lengths / 2))

    @cached_property
    def _diphone_counts(self) -> Counter[tuple[int, ...]]:
        """In the library, by phone numbers."""
        return Counter(map(tuple, self.predictor.library.tokens.contexts[:, CENTRE : CENTRE + 2].tolist()))

    def in_voice(
        self, params: np.ndarray, residuals: np.ndarray, speaker: str, direction: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """From the average voice to a speaker's: the parameters, and the frames that they and the residuals give.

        params:    (frames, cascade.size).
        residuals: (frames, channels).
        direction: as convert_voice() takes it, or 0 to leave the speaker's voice as it is.
        """
        tokens = self.predictor.library.tokens
        cascade = self.predictor.library.cascade
        offsets = tokens.speaker_offsets[speaker]
        params = params + offsets.params
        if direction == 0:
            return params, cascade.channels(params) + residuals + offsets.channels

        params = convert_voice(params, cascade, direction)
        # What the residuals have beyond their mean moves along with the formants.
        residuals = residuals - tokens.mean_residual
        bands = self.channels.bands
        residuals[:, :bands] = residuals[:, :bands] @ warp_matrix(cascade.config, FORMANT_RISE**direction)
        return params, cascade.channels(params) + residuals + self._converted_offset(speaker, direction)

    def _converted_offset(self, speaker: str, direction: int) -> np.ndarray:
        """(channels,): gives a converted voice its speaker's mean spectrum, since the two share CMVN statistics."""
        if (speaker, direction) not in self._converted_offsets:
            tokens = self.predictor.library.tokens
            cascade = self.predictor.library.cascade
            offsets = tokens.speaker_offsets[speaker]
            stride = 1 + len(tokens.values) // _TOKENS_FOR_MEAN
            steady = tokens.values[::stride, 1] + offsets.params
            lost = cascade.channels(steady) - cascade.channels(convert_voice(steady, cascade, direction))
            self._converted_offsets[speaker, direction] = offsets.channels + tokens.mean_residual + lost.mean(axis=0)
        return self._converted_offsets[speaker, direction]

    def _draw_tokens(self, numbers: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A random token of each of these phones."""
        tokens_by_phone = self.predictor.library.tokens_by_phone
        examples = []
        for phone, draw in zip(numbers.tolist(), rng.random(len(numbers)), strict=True):
            candidates = tokens_by_phone[phone]
            examples.append(candidates[int(draw * len(candidates))])
        return np.array(examples)

    def _draw_voice(self, speaker: str, rng: np.random.Generator) -> tuple[int, float]:
        """The direction in which to convert the speaker, and the pitch in Hz."""
        names = self.options.voice_names
        name = names[rng.integers(len(names))]
        direction, pitch = VOICES[name]
        if self.genders.get(speaker) == name[0]:
            direction = 0
        return direction, pitch

    def _render(self, predictions: Sequence[Prediction], lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The parameters and the residuals from Predictor.render(), for phones end to end."""
        params, residuals = zip(*map(self.predictor.render, predictions, lengths.tolist()), strict=True)
        return np.concatenate(params), np.concatenate(residuals)

    def _stretched_deviations(self, examples: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """(frames, channels): the deviations of the tokens `examples`, each stretched to its new length."""
        tokens = self.predictor.library.tokens
        pace = np.repeat(tokens.lengths[examples] / lengths, lengths)
        frames_into_token = ((frame_offsets(lengths) + 0.5) * pace).astype(int)
        rows = np.repeat(tokens.starts[examples], lengths) + frames_into_token
        # The slow part is smoothed again, or it would jump from one token to the next.
        return smoothed(self.slow_deviations[rows]) + self.fast_deviations[rows]


def _soften_boundaries(frames: np.ndarray, lengths: np.ndarray) -> None:
    """In place: close a third of the gap at each phone boundary, since neighbouring units were trained apart."""
    after = np.cumsum(lengths[:-1])
    before = after - 1
    nudges = (frames[after] - frames[before]) / 6
    # Both are read before either is written, since a phone of one frame is in both.
    frames[before], frames[after] = frames[before] + nudges, frames[after] - nudges


def _build(sources: GeneratorSources, options: FormantOptions) -> FormantGenerator:
    if options.library.phone_features and options.library.technique not in FEATURE_TECHNIQUES:
        raise TrisynthError(
            f"--phone-features is for --technique {' or '.join(FEATURE_TECHNIQUES)}. Choose one, or leave it out."
        )
    corpus = sources.corpus
    predictor = open_predictor(corpus, options.library, sources.jobs, sources.categories)
    generator = FormantGenerator.of(predictor, options, corpus.data.tables.get("spk2gender", {}))
    names = predictor.library.tokens.utterances
    whole_utterances = [(name, (0, len(corpus.segmentations[name].phones))) for name in names]
    return replace(generator, places=TokenPlaces.of(corpus, whole_utterances))


FORMANT = GeneratorType(_build, FormantOptions, left_out=FormantGenerator.left_out)
