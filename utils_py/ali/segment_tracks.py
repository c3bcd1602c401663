"""Segmentations from the timed labels of other aligners, in the phones of a lang dir and on its frames."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from utils_py.ali.cutset_phones import read_cutset_phones
from utils_py.ali.label_coverage import Coverage, check_frame_rate, subsampling_factor
from utils_py.ali.segmentation import Segmentation
from utils_py.ali.timed import PAUSE_LABELS, Interval, Track, read_ctm, read_textgrids, textgrid_files
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips, TrisynthError, examples, excerpt, log
from utils_py.feat.stored import num_frames
from utils_py.io.lazy import DiskBackedDict
from utils_py.lang.langdir import Lang
from utils_py.path_kinds import describe_file, file_kind

_NOISE_LABELS = ("spn", "<unk>")
# Labels may end this long after the features: those end a little before their audio does.
_SLACK_SECONDS = 0.1
# A gap or an overlap of this many frames is put down to the rounding of times.
_ROUNDING_FRAMES = 1


def read_tracks(source: Path) -> dict[str, Track] | None:
    """The phones in a lhotse CutSet, a CTM file or a dir of TextGrids. None for what must be a Kaldi alignment dir."""
    if source.is_dir():
        return None if (source / "final.mdl").exists() or not textgrid_files(source) else read_textgrids(source)
    if not source.is_file():
        return None
    is_cutset = source.name.removesuffix(".gz").endswith((".jsonl", ".json"))
    is_part_of_dir = re.fullmatch(r"(ali|lat|fsts)\.[0-9]+\.gz|.*\.textgrid", source.name.lower())
    if is_part_of_dir or (file_kind(source) and not is_cutset and source.suffix != ".gz"):
        raise TrisynthError(
            f"{source}: is no CTM file. {describe_file(source)} "
            "Expected a whole alignment dir, a dir of TextGrids, a phone CTM file or a lhotse CutSet."
        )
    tracks = read_cutset_phones(source) if is_cutset else read_ctm(source)
    if not tracks:
        raise TrisynthError(f"{source}: empty. Expected timed phones: run the step that wrote it again.")
    return tracks


def segment_tracks(
    data: DataDir, lang: Lang, shift: float, tracks: dict[str, Track], source: Path, skips: Skips
) -> Mapping[str, Segmentation]:
    """The phones of each utterance whose labels cover it. They stand under its own id, or that of its recording.

    `shift` is the frame shift in seconds, and `source` names the tracks in errors.
    """
    labels = _Labels(data, lang, shift, tracks, _phone_of_label(lang))
    coverages = labels.coverages()
    factor = subsampling_factor(list(coverages.values()))
    if factor > 1:
        log.warning("%s: is at 1/%d of the frame rate, so its times are multiplied by %d", source, factor, factor)
        labels = replace(labels, factor=factor)
        coverages = labels.coverages()
    check_frame_rate(source, list(coverages.values()))

    segmentations = DiskBackedDict[str, Segmentation]()
    for utterance in data.utterances:
        fault = coverages[utterance].fault() if utterance in coverages else "no alignment"
        if fault:
            skips.add(utterance, fault)
        else:
            segmentations[utterance] = labels.segmentation(utterance)
    if not segmentations:
        raise TrisynthError(f"{source}: has phones for no utterance of {data.path}. {labels.why_none_fit(skips)}")
    return segmentations


@dataclass(frozen=True)
class _Labels:
    """Another aligner's labels, beside the utterances that they are for."""

    data: DataDir
    lang: Lang
    # The frame shift, in seconds.
    shift: float
    tracks: dict[str, Track]
    phone_of_label: dict[str, str]
    # Multiplies every time of the tracks.
    factor: int = 1

    def coverages(self) -> dict[str, Coverage]:
        """That of each utterance that has any labels."""
        coverages = {}
        for utterance in self.data.utterances:
            intervals = self._intervals(utterance)
            if not intervals:
                continue
            speech = [interval for interval in intervals if interval.label != self.lang.pause]
            coverages[utterance] = Coverage(
                duration=num_frames(self.data, utterance) * self.shift,
                end=intervals[-1].end,
                # The labels of a whole recording may stop at any pause after its last utterance.
                ends_in_pause=intervals[-1].label == self.lang.pause and utterance in self.tracks,
                phones=len(speech),
                speech=sum(interval.end - interval.start for interval in speech),
                needed_phones=self._needed_phones(utterance, speech),
            )
        return coverages

    def segmentation(self, utterance: str) -> Segmentation:
        track = self._track(utterance)
        assert track is not None
        frames = num_frames(self.data, utterance)
        return _segment(self._intervals(utterance), frames, self.shift, self.lang.pause, track.place)

    def why_none_fit(self, skips: Skips) -> str:
        """The cause and the remedy, for an error."""
        found = [track for track in map(self._track, self.data.utterances) if track]
        if not found:
            return "Expected its ids, or its file names, to be the utterance or recording ids: rename them."
        tiers = {speaker for track in found for speaker in track.by_speaker}
        if tiers and tiers.isdisjoint(self.data.spk2utt):
            return (
                f"Its tiers are of the speakers {examples(sorted(tiers))}, and utt2spk has "
                f"{examples(self.data.spk2utt)}. Name each tier '<speaker of utt2spk> - phones'."
            )
        return f"There are {skips.describe()}. Align the speech again."

    def _track(self, utterance: str) -> Track | None:
        return self.tracks.get(utterance) or self.tracks.get(self.data.recording(utterance))

    def _intervals(self, utterance: str) -> list[Interval]:
        """Sorted, timed from the utterance's start, and labelled with phones of the lang dir."""
        track = self._track(utterance)
        if track is None:
            return []
        duration = num_frames(self.data, utterance) * self.shift
        is_cut_from_recording = utterance not in self.tracks and "segments" in self.data.tables
        start = float(self.data.tables["segments"][utterance].split()[1]) if is_cut_from_recording else 0.0
        timeline = track.timeline(self.data.utt2spk[utterance])
        labels = timeline.intervals
        if is_cut_from_recording:
            labels = timeline.near(start / self.factor, (start + duration) / self.factor)
        intervals = [
            Interval(self.factor * each.start - start, self.factor * each.end - start, each.label) for each in labels
        ]
        if is_cut_from_recording:
            intervals = [interval for interval in intervals if interval.end > 0 and interval.start < duration]
        elif intervals and intervals[-1].end > duration + _SLACK_SECONDS:
            raise TrisynthError(
                f"{track.place}: the phones end at {intervals[-1].end:.2f} s, but the features of {utterance} "
                f"at {duration:.2f} s. Expected times in seconds for the same audio: align it again."
            )
        return [Interval(each.start, each.end, self._phone(each, track)) for each in intervals]

    def _phone(self, interval: Interval, track: Track) -> str:
        """Try the label as it is, then in lower case, then both again without stress digits."""
        label = interval.label
        unstressed = label.rstrip("0123456789") or label
        for spelling in (label, label.lower(), unstressed, unstressed.lower()):
            if spelling in self.phone_of_label:
                return self.phone_of_label[spelling]
        raise TrisynthError(
            f"{track.place}: the label '{excerpt(label)}' at {interval.start:.2f} s is not in "
            f"{self.lang.path / 'phones.txt'}. Expected phones, not words: align with the same lexicon."
        )

    def _needed_phones(self, utterance: str, speech: list[Interval]) -> int:
        """The fewest that the transcript has. A word that the aligner labelled as noise may have been any."""
        lang = self.lang
        lengths = [
            min(sum(phone not in lang.silences for phone in phones) for phones in lang.lexicon[word])
            for word in lang.known(self.data.words(utterance))
        ]
        noises = sum(interval.label not in lang.speech_phones for interval in speech)
        return sum(sorted(lengths, reverse=True)[noises:])


def _phone_of_label(lang: Lang) -> dict[str, str]:
    """The phone that each label may stand for. Later entries take precedence."""
    phones = lang.base.values()
    oov_phone = lang.base[lang.lexicon[lang.oov][0][0]]
    lower_case = [phone.lower() for phone in set(phones)]
    # ali-to-phones --ctm-output writes the phones' numbers.
    by_number = {} if any(map(str.isdigit, phones)) else {str(number): phone for number, phone in lang.base.items()}
    return {
        **by_number,
        **dict.fromkeys(PAUSE_LABELS, lang.pause),
        **dict.fromkeys(_NOISE_LABELS, oov_phone),
        **{phone.lower(): phone for phone in phones if lower_case.count(phone.lower()) == 1},
        **{phone: phone for phone in phones},
        **{lang.phone_names[phone_id]: phone for phone_id, phone in lang.base.items()},
    }


def _segment(intervals: list[Interval], frames: int, shift: float, pause: str, place: str) -> Segmentation:
    """Round sorted intervals to frames. Gaps become pauses, and pauses in a row become one."""
    phones: list[str] = []
    boundaries = [0]

    def extend_to(end: int, phone: str) -> None:
        if end <= boundaries[-1]:
            return
        if phone == pause and phones and phones[-1] == pause:
            boundaries[-1] = end
        else:
            phones.append(phone)
            boundaries.append(end)

    for interval in intervals:
        start = min(round(interval.start / shift), frames)
        end = min(round(interval.end / shift), frames)
        if phones and start < boundaries[-1] - _ROUNDING_FRAMES:
            raise TrisynthError(
                f"{place}: '{excerpt(interval.label)}' at {interval.start:.2f} s overlaps the phone before it. "
                "Expected one sequence of phones: keep one speaker's and one channel's labels."
            )
        if start > boundaries[-1] + _ROUNDING_FRAMES:
            extend_to(start, pause)
        extend_to(end, interval.label)
    if frames > boundaries[-1] + _ROUNDING_FRAMES or not phones:
        extend_to(frames, pause)
    boundaries[-1] = frames
    return Segmentation(tuple(phones), np.diff(boundaries))
