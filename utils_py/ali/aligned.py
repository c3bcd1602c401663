"""A data dir with a phone segmentation of its utterances, from Kaldi or from another aligner."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, pairwise
from pathlib import Path
from typing import TypeVar

from utils_py.ali.alidir import AliDir
from utils_py.ali.segment_alignments import segment_alignments
from utils_py.ali.segment_tracks import read_tracks, segment_tracks
from utils_py.ali.segmentation import CorpusStats, Segmentation
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips, TrisynthError
from utils_py.feat.config import FeatureConfig
from utils_py.feat.identify import Identity, identify, verified_config
from utils_py.feat.stored import batches_of, for_runs, with_checked_features
from utils_py.io.lazy import DiskBackedDict
from utils_py.lang.langdir import Lang
from utils_py.runtime.jobs import Jobs

__all__ = ["AlignedCorpus", "CorpusStats", "Segmentation", "open_features"]

T = TypeVar("T")

_BATCH_FRAMES = 60_000
_FRAME_SHIFT_TOLERANCE_SECONDS = 1e-6


def open_features(
    path: Path, feat_config: Path | None, skips: Skips, jobs: Jobs | None = None, any_features: bool = False
) -> tuple[DataDir, Identity]:
    """The transcribed utterances of a data dir that have usable features, and the options that made those.

    With `any_features`, those that no option file describes are taken as opaque instead of being refused.
    """
    data = DataDir.read(path, need=["feats.scp", "text"])
    data = with_checked_features(data, skips, jobs)
    identity = identify(data, feat_config) if any_features else Identity(verified_config(data, feat_config))
    shift = identity.config.seconds_per_frame
    if data.frame_shift is None:
        return data, identity
    # Kaldi's steps/make_mfcc.sh writes only the whole milliseconds.
    allowed = (shift, math.floor(identity.config["frame-shift"]) / 1000)
    if all(abs(data.frame_shift - seconds) > _FRAME_SHIFT_TOLERANCE_SECONDS for seconds in allowed):
        raise TrisynthError(
            f"{path / 'frame_shift'}: says {data.frame_shift:g} s, but the feature options say "
            f"{shift:g}. Pass the options that made these features as --feat-config."
        )
    return replace(data, frame_shift=shift), identity


@dataclass(frozen=True)
class AlignedCorpus:
    """Speech with its features, transcripts and the times of the phones."""

    data: DataDir
    lang: Lang
    config: FeatureConfig
    # By utterance. Those of `data` that were not aligned are in `skips` instead.
    segmentations: Mapping[str, Segmentation]
    # The dir or the file that the segmentations come from.
    source: Path
    # None when the segmentations are not from a Kaldi alignment dir.
    ali_dir: AliDir | None
    skips: Skips
    # Why the features count as opaque, if they do although an option file was near.
    doubt: str = ""
    # For passes over all the segmentations.
    jobs: Jobs | None = None

    @classmethod
    def open(
        cls,
        data_dir: Path,
        lang_dir: Path,
        source: Path,
        feat_config: Path | None = None,
        jobs: Jobs | None = None,
        uses_text: bool = True,
        any_features: bool = False,
    ) -> AlignedCorpus:
        """Read the three inputs, and check that they belong together.

        `source` is a Kaldi alignment dir, a dir of TextGrids, a CTM file or a lhotse CutSet.
        With `uses_text`, the transcripts are checked against the lexicon too.
        `any_features` is that of open_features().
        """
        skips = Skips()
        data, identity = open_features(data_dir, feat_config, skips, jobs, any_features)
        config = identity.config
        lang = Lang.read(lang_dir)
        tracks = read_tracks(source)
        if tracks is None:
            ali_dir = AliDir.read(source)
            lang.check_model(source, ali_dir.transitions.topology)
            segmentations = segment_alignments(data, lang, ali_dir, skips, jobs)
        else:
            ali_dir = None
            segmentations = segment_tracks(data, lang, config.seconds_per_frame, tracks, source, skips)
        if uses_text:
            lang.check_text(data)
        return cls(data, lang, config, segmentations, source, ali_dir, skips, identity.doubt, jobs)

    @cached_property
    def stats(self) -> CorpusStats:
        """The phone lengths and pauses of the segmented utterances."""
        return CorpusStats.added(self.in_runs(lambda run: CorpusStats.of(run.values(), self.lang.pause), "counting"))

    def in_runs(self, task: Callable[[dict[str, Segmentation]], T], label: str) -> Iterable[T]:
        """The result of a light task for each run of the segmentations, in order."""
        return for_runs(lambda run: task(self.segmentations_of(run)), list(self.segmentations), label, self.jobs)

    def by_speaker(self) -> dict[str, list[str]]:
        """spk2utt of the segmented utterances."""
        utt2spk = {utterance: self.data.utt2spk[utterance] for utterance in self.segmentations}
        return DataDir(self.data.path, {"utt2spk": utt2spk}).spk2utt

    def speaker_batches(self) -> list[list[str]]:
        """The segmented utterances, speaker by speaker, in batches of one speaker and about _BATCH_FRAMES at most."""
        batches = []
        for utterances in self.by_speaker().values():
            batches += batches_of(self.data, utterances, _BATCH_FRAMES)
        return batches

    def segmentations_of(self, utterances: Iterable[str]) -> dict[str, Segmentation]:
        """Some of the segmentations, loaded into memory so that they can be sent to a job."""
        return {utterance: self.segmentations[utterance] for utterance in utterances}

    def speakers_and_phones(self) -> Iterator[tuple[str, tuple[str, ...]]]:
        """The speaker and the phones of each segmented utterance."""
        for utterance, segmentation in self.segmentations.items():
            yield self.data.utt2spk[utterance], segmentation.phones

    def diphone_counts(self) -> Counter[tuple[str, str]]:
        """How often each phone follows each other one, silences included."""
        counts = Counter[tuple[str, str]]()
        for segmentation in self.segmentations.values():
            counts.update(pairwise(segmentation.phones))
        return counts

    def self_contained_data(self) -> DataDir:
        """The data dir with conf/, frame_shift and phones.ctm, so that a copy of it needs no other dir."""
        data = self.config.attach_to(self.data)
        return replace(data, frame_shift=self.config.seconds_per_frame, files=data.files | {"phones.ctm": self.ctm()})

    def ctm(self) -> Iterable[str]:
        """The CTM lines of each utterance, as one string. They are not held in memory."""
        shift = self.config.seconds_per_frame
        runs = self.in_runs(lambda run: [(name, each.ctm(name, shift)) for name, each in run.items()], "timing phones")
        return DiskBackedDict(chain.from_iterable(runs)).values()
