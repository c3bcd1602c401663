"""A data dir with a phone segmentation of its utterances, from Kaldi or from another aligner."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np

from utils_py.ali.alidir import AliDir
from utils_py.ali.cutset_phones import read_cutset_phones
from utils_py.ali.timed import PAUSE_LABELS, Interval, Track, ctm_text, read_ctm, read_textgrids, textgrid_files
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips, TrisynthError, excerpt
from utils_py.feat.config import FeatureConfig, find_config
from utils_py.feat.stored import batches_of, feature_dim, for_each, num_frames, with_checked_features
from utils_py.io.lazy import Computed, Spool
from utils_py.lang.langdir import Lang
from utils_py.runtime.jobs import Jobs

_NOISE_LABELS = ("spn", "<unk>")
# Features end a little before their audio does, and label times are rounded.
_SLACK_SECONDS = 0.1
_BATCH_FRAMES = 60_000


@dataclass(frozen=True)
class Segmentation:
    """Phones without word-position marks, and their lengths in frames."""

    phones: tuple[str, ...]
    lengths: np.ndarray

    @classmethod
    def of(cls, runs: tuple[np.ndarray, np.ndarray], lang: Lang) -> Segmentation:
        return cls(lang.spell(runs[0].tolist()), runs[1])

    def ctm(self, utterance: str, shift: float) -> str:
        return ctm_text(utterance, self.phones, self.lengths.tolist(), shift)


def open_features(
    path: Path, feat_config: Path | None, skips: Skips, jobs: Jobs | None = None
) -> tuple[DataDir, FeatureConfig]:
    """A transcribed data dir with sound features, and the options that made them."""
    data = with_checked_features(DataDir.read(path, need=["feats.scp", "text"]), skips, jobs)
    config = find_config(path, feature_dim(data), feat_config)
    if data.frame_shift is not None and abs(data.frame_shift - config.seconds_per_frame) > 1e-6:
        raise TrisynthError(
            f"{path / 'frame_shift'}: says {data.frame_shift:g} s, but the feature options say "
            f"{config.seconds_per_frame:g}. Pass the options that made these features as --feat-config."
        )
    return data, config


@dataclass(frozen=True)
class CorpusStats:
    """The phones of a corpus, in numbers."""

    # For each phone, how often it had each length.
    counts: dict[str, Counter[int]]
    # The utterances that start with a pause, the pauses inside them, and those that end with one.
    pauses: tuple[int, int, int]

    @classmethod
    def of(cls, segmentations: Iterable[Segmentation], pause: str) -> CorpusStats:
        pairs, first, inside, last = Counter[tuple[str, int]](), 0, 0, 0
        for own in segmentations:
            pairs.update(zip(own.phones, own.lengths.tolist(), strict=True))
            first, last = first + (own.phones[0] == pause), last + (own.phones[-1] == pause)
            inside += own.phones[1:-1].count(pause)
        counts: dict[str, Counter[int]] = {}
        for (phone, length), count in pairs.items():
            counts.setdefault(phone, Counter())[length] = count
        return cls(counts, (first, inside, last))

    @property
    def frames(self) -> int:
        return sum(length * count for own in self.counts.values() for length, count in own.items())


@dataclass(frozen=True)
class AlignedCorpus:
    data: DataDir
    lang: Lang
    config: FeatureConfig
    segmentations: Mapping[str, Segmentation]
    # None when the segmentations are not from a Kaldi alignment dir.
    ali_dir: AliDir | None
    skips: Skips

    @classmethod
    def open(
        cls,
        data_dir: Path,
        lang_dir: Path,
        source: Path,
        feat_config: Path | None = None,
        jobs: Jobs | None = None,
        uses_text: bool = True,
    ) -> AlignedCorpus:
        """`source` is a Kaldi alignment dir, a dir of TextGrids, a CTM file or a lhotse CutSet."""
        skips = Skips()
        data, config = open_features(data_dir, feat_config, skips, jobs)
        lang = Lang.read(lang_dir)
        ali_dir = None
        if (tracks := _read_tracks(source)) is not None:
            found = _segment_all(data, lang, config.seconds_per_frame, tracks, skips)
            if not found:
                raise TrisynthError(
                    f"{source}: has phones for no utterance of {data_dir}. Expected its ids, or its file "
                    "names, to be the utterance or recording ids of the data dir: rename them."
                )
        else:
            ali_dir = AliDir.read(source)
            lang.check_model(source, ali_dir.transitions.topology)
            found = _segment_alignments(data, lang, ali_dir, skips, jobs)
        if uses_text:
            lang.check_text(data)
        return cls(data, lang, config, found, ali_dir, skips)

    @cached_property
    def stats(self) -> CorpusStats:
        return CorpusStats.of(self.segmentations.values(), self.lang.pause)

    def by_speaker(self) -> dict[str, list[str]]:
        """The segmented utterances of each speaker who has any."""
        return DataDir(self.data.path, {"utt2spk": {u: self.data.utt2spk[u] for u in self.segmentations}}).spk2utt

    def speaker_batches(self) -> list[list[str]]:
        """Runs of one speaker's segmented utterances, of a few minutes at most, in the order of the speakers."""
        return [run for own in self.by_speaker().values() for run in batches_of(self.data, own, _BATCH_FRAMES)]

    def segmentations_of(self, utterances: Iterable[str]) -> dict[str, Segmentation]:
        return {utterance: self.segmentations[utterance] for utterance in utterances}

    def spoken(self) -> Iterator[tuple[str, tuple[str, ...]]]:
        """The speaker and the phones of each segmented utterance."""
        return ((self.data.utt2spk[utterance], found.phones) for utterance, found in self.segmentations.items())

    def diphone_counts(self) -> Counter[tuple[str, str]]:
        return Counter(pair for own in self.segmentations.values() for pair in pairwise(own.phones))

    def described(self) -> DataDir:
        """The data dir, with its feature options and its phones among its own files."""
        data = self.data.with_config(self.config.as_files())
        return replace(data, frame_shift=self.config.seconds_per_frame, files=data.files | {"phones.ctm": self.ctm()})

    def ctm(self) -> Iterable[str]:
        """The lines of each utterance, as one string."""
        shift = self.config.seconds_per_frame
        return Computed(self.segmentations, lambda name: self.segmentations[name].ctm(name, shift)).values()


def _segment_alignments(
    data: DataDir, lang: Lang, ali_dir: AliDir, skips: Skips, jobs: Jobs | None
) -> Mapping[str, Segmentation]:
    def segment(utterance: str) -> Segmentation | None:
        alignment = ali_dir.checked(data, utterance)
        if alignment is None:
            return None
        phones, lengths = ali_dir.transitions.phone_runs(alignment)
        if lang.has_transition_units:
            lengths = _phone_lengths(ali_dir.transitions.ids.hmm_state[alignment], phones, lengths, lang)
        return Segmentation.of((phones, lengths), lang)

    found = Spool[str, Segmentation]()
    for utterance, segmentation in for_each(segment, data, "segmenting", jobs):
        if segmentation:
            found[utterance] = segmentation
        else:
            skips.add(utterance, "no alignment")
    ali_dir.require_some(found, data)
    return found


def _phone_lengths(states: np.ndarray, phones: np.ndarray, lengths: np.ndarray, lang: Lang) -> np.ndarray:
    """From transition units. A phone starts in the middle of its unit's second state, and a pause before it."""
    starts = np.cumsum(lengths) - lengths
    first, second = (np.add.reduceat(states == state, starts, dtype=int) for state in (0, 1))
    inside = np.where(first == lengths, first // 2, first + second // 2 * ~np.isin(phones, list(lang.silences)))
    return np.diff([0, *(starts + inside)[1:], len(states)])


def _read_tracks(source: Path) -> dict[str, Track] | None:
    if not source.is_file():
        is_kaldi = (source / "final.mdl").exists() or not textgrid_files(source)
        return None if is_kaldi else read_textgrids(source)
    if source.name.removesuffix(".gz").endswith((".jsonl", ".json")):
        return read_cutset_phones(source)
    return read_ctm(source)


def _segment_all(
    data: DataDir, lang: Lang, shift: float, tracks: dict[str, Track], skips: Skips
) -> Mapping[str, Segmentation]:
    names = _label_names(lang)
    found = Spool[str, Segmentation]()
    for utterance in data.utterances:
        frames = num_frames(data, utterance)
        track = tracks.get(utterance) or tracks.get(data.recording(utterance))
        intervals = []
        if track is not None:
            intervals = sorted((track.by_speaker or {}).get(data.utt2spk[utterance], track.intervals))
        if utterance not in tracks and "segments" in data.tables:
            start = float(data.tables["segments"][utterance].split()[1])
            moved = (Interval(each.start - start, each.end - start, each.label) for each in intervals)
            intervals = [each for each in moved if each.end > 0 and each.start < frames * shift]
        elif track is not None and intervals and intervals[-1].end > frames * shift + _SLACK_SECONDS:
            raise TrisynthError(
                f"{track.place}: the phones end at {intervals[-1].end:.2f} s, but the features of {utterance} "
                f"at {frames * shift:.2f} s. Expected times in seconds for the same audio: align it again."
            )
        if track is None or not intervals:
            skips.add(utterance, "no alignment")
        else:
            found[utterance] = _segment(intervals, frames, shift, names, lang, track.place)
    return found


def _label_names(lang: Lang) -> dict[str, str]:
    """The phone that each label may stand for. Later entries take precedence."""
    names = dict.fromkeys(PAUSE_LABELS, lang.pause)
    names.update(dict.fromkeys(_NOISE_LABELS, lang.base[lang.lexicon[lang.oov][0][0]]))
    lowered = [name.lower() for name in set(lang.base.values())]
    names.update({name.lower(): name for name in lang.base.values() if lowered.count(name.lower()) == 1})
    names.update({name: name for name in lang.base.values()})
    names.update({lang.phone_names[phone]: name for phone, name in lang.base.items()})
    return names


def _segment(
    intervals: list[Interval], frames: int, shift: float, names: dict[str, str], lang: Lang, place: str
) -> Segmentation:
    phones: list[str] = []
    ends = [0]

    def add(phone: str, end: int) -> None:
        if end > ends[-1] and phone == lang.pause and phones[-1:] == [phone]:
            ends[-1] = end
        elif end > ends[-1]:
            phones.append(phone)
            ends.append(end)

    for interval in intervals:
        unstressed = interval.label.rstrip("0123456789") or interval.label
        spellings = (interval.label, interval.label.lower(), unstressed, unstressed.lower())
        phone = next((names[spelling] for spelling in spellings if spelling in names), None)
        if phone is None:
            raise TrisynthError(
                f"{place}: the label '{excerpt(interval.label)}' at {interval.start:.2f} s is not in "
                f"{lang.path / 'phones.txt'}. Expected phones, not words: align with the same lexicon."
            )
        start, end = (min(round(time / shift), frames) for time in (interval.start, interval.end))
        if start < ends[-1] - 1 and phones:
            raise TrisynthError(
                f"{place}: '{excerpt(interval.label)}' at {interval.start:.2f} s overlaps the phone before it. "
                "Expected one sequence of phones: keep one speaker's and one channel's labels."
            )
        if start > ends[-1] + 1:
            add(lang.pause, start)
        add(phone, end)
    if frames > ends[-1] + 1 or not phones:
        add(lang.pause, frames)
    ends[-1] = frames
    return Segmentation(tuple(phones), np.diff(ends))
