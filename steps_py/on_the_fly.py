"""Endless fresh utterances for lhotse and PyTorch recipes, with nothing on disk."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from steps_py.libs.context.target import read_target_text
from steps_py.libs.synthesis.generators.splice import SpliceGenerator, SpliceOptions
from steps_py.libs.synthesis.plans.text import TextPlanner
from steps_py.libs.synthesis.spectral import with_spectrum
from steps_py.libs.synthesis.synthesiser import NamedSpec, UtteranceSynthesiser
from utils_py.ali.aligned import AlignedCorpus
from utils_py.ali.cutset import cut_in_memory
from utils_py.errors import TrisynthError, import_extra
from utils_py.runtime.commandline import parse
from utils_py.runtime.jobs import Jobs, seeded
from utils_py.runtime.options import spell

import_extra("lhotse")

import torch  # noqa: E402
from lhotse import CutSet  # noqa: E402
from lhotse.dataset import K2SpeechRecognitionDataset  # noqa: E402
from lhotse.lazy import Dillable  # noqa: E402

__all__ = ["SyntheticDataset", "SyntheticSpeech"]


class SyntheticSpeech:
    """The splice generator, for the arguments of trisynth augment. `options` are its own, as in warp=0.1."""

    def __init__(
        self,
        data: str | Path,
        lang: str | Path,
        ali_dir: str | Path,
        *,
        target_text: str | Path | None = None,
        feat_config: str | Path | None = None,
        audio: bool = False,
        seed: int = 0,
        **options: float,
    ) -> None:
        splice = parse(SpliceOptions, [f"--{name}={spell(value)}" for name, value in options.items()])
        corpus = AlignedCorpus.open(Path(data), Path(lang), Path(ali_dir), Path(feat_config) if feat_config else None)
        corpus.skips.report()
        with TemporaryDirectory() as scratch:
            spectral = with_spectrum(corpus, Path(scratch), Jobs())
            generator = SpliceGenerator.of(spectral, splice, Jobs(), real_audio=not corpus.config.type.has_spectrum)
        target = read_target_text(Path(target_text), corpus.lang) if target_text else None
        self._planner = TextPlanner(corpus, generator.repertoire(), target)
        self._synthesiser = UtteranceSynthesiser.of(corpus, generator, audio, None, seed)
        self._config = corpus.config
        self.seed = seed

    def stream(self, name: str) -> Iterator[Any]:
        """Cuts without end. The seed and `name` fix them, and another name gives others."""
        specs = self._planner.at_random(seeded(self.seed, "stream", name))
        for number, spec in enumerate(specs, 1):
            utterance = self._synthesiser(NamedSpec(f"syn-{name}-{number:09d}", spec.speaker, spec))
            yield cut_in_memory(utterance, self._config, "splice")

    def cuts(self) -> CutSet:
        """A lazy CutSet without end. Each pass over it, and each worker of a DataLoader, gets new utterances."""
        return CutSet(_Passes(self))


def _worker() -> str:
    """Which process of the training run this is. A worker's seed is new in each epoch."""
    worker = torch.utils.data.get_worker_info()
    distributed = torch.distributed.is_available() and torch.distributed.is_initialized()
    return f"{torch.distributed.get_rank() if distributed else 0}.{worker.seed if worker else 0}"


class _Passes(Dillable):
    """What a lazy CutSet iterates over: another stream of cuts at each pass."""

    def __init__(self, speech: SyntheticSpeech) -> None:
        self._speech = speech
        self._passes = 0

    def __iter__(self) -> Iterator[Any]:
        self._passes += 1
        return self._speech.stream(f"{_worker()}.{self._passes}")


class SyntheticDataset(torch.utils.data.IterableDataset):
    """Batches without end, as `dataset` makes them from cuts: by default, in the form that icefall trains on.

    `synthetic_share` of the speech is synthetic, and the rest is drawn from `real`, if that is given.
    """

    def __init__(
        self,
        speech: SyntheticSpeech,
        real: CutSet | None = None,
        *,
        synthetic_share: float = 0.8,
        max_duration: float = 100.0,
        dataset: Any = None,
    ) -> None:
        if not 0 <= synthetic_share <= 1 or not max_duration > 0:
            raise TrisynthError("expected a synthetic_share from 0 to 1, and a max_duration above 0 seconds.")
        self._real = [] if real is None else list(real)
        if real is not None and not self._real:
            raise TrisynthError("the CutSet of real speech is empty. Pass one with cuts, or None.")
        self.synthetic_share = synthetic_share
        self.max_duration = max_duration
        self._speech = speech
        self._synthetic = speech.cuts()
        self._dataset = dataset or K2SpeechRecognitionDataset()
        self._passes = 0

    def _mixed(self, rng: np.random.Generator) -> Iterator[Any]:
        """Real and synthetic cuts without end, taken so that their durations keep to the share."""
        synthetic = iter(self._synthetic)
        real = (self._real[index] for _ in count() for index in rng.permutation(len(self._real)))
        synthetic_seconds_owed = 0.0
        for number in count():
            share = self.synthetic_share if self._real else 1
            if share == 1 or synthetic_seconds_owed > 0:
                cut = next(synthetic)
                synthetic_seconds_owed += (share - 1) * cut.duration
                yield cut
            else:
                cut = next(real)
                synthetic_seconds_owed += share * cut.duration
                # One real cut may come twice in a batch, whose ids must differ.
                yield replace(cut, id=f"{cut.id}-{number}")

    def __iter__(self) -> Iterator[Any]:
        self._passes += 1
        batch: list[Any] = []
        for cut in self._mixed(seeded(self._speech.seed, "real", _worker(), str(self._passes))):
            if batch and sum(earlier.duration for earlier in batch) + cut.duration > self.max_duration:
                yield self._dataset[CutSet.from_cuts(batch)]
                batch = []
            batch.append(cut)
