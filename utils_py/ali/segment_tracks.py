"""Segmentations from the timed labels of other aligners, in the phones of a lang dir and on its frames."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from utils_py.ali.cutset_phones import read_cutset_phones
from utils_py.ali.segmentation import Segmentation
from utils_py.ali.timed import PAUSE_LABELS, Interval, Track, read_ctm, read_textgrids, textgrid_files
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips, TrisynthError, excerpt
from utils_py.feat.stored import num_frames
from utils_py.io.lazy import DiskBackedDict
from utils_py.lang.langdir import Lang

_NOISE_LABELS = ("spn", "<unk>")
# Labels may end this long after the features: those end a little before their audio does.
_SLACK_SECONDS = 0.1
# A gap or an overlap of this many frames is put down to the rounding of times.
_ROUNDING_FRAMES = 1


def read_tracks(source: Path) -> dict[str, Track] | None:
    """The phones in a lhotse CutSet, a CTM file or a dir of TextGrids. None for what must be a Kaldi alignment dir."""
    if source.is_file():
        is_cutset = source.name.removesuffix(".gz").endswith((".jsonl", ".json"))
        return read_cutset_phones(source) if is_cutset else read_ctm(source)
    if (source / "final.mdl").exists() or not textgrid_files(source):
        return None
    return read_textgrids(source)


def segment_tracks(
    data: DataDir, lang: Lang, shift: float, tracks: dict[str, Track], skips: Skips
) -> Mapping[str, Segmentation]:
    """The phones of each utterance that has labels, under its own id or under that of its recording.

    `shift` is the frame shift in seconds.
    """
    phone_of_label = _phone_of_label(lang)
    segmentations = DiskBackedDict[str, Segmentation]()
    for utterance in data.utterances:
        frames = num_frames(data, utterance)
        track = tracks.get(utterance) or tracks.get(data.recording(utterance))
        if track is None:
            skips.add(utterance, "no alignment")
            continue
        intervals = sorted(track.intervals_of(data.utt2spk[utterance]))
        if utterance not in tracks and "segments" in data.tables:
            start = float(data.tables["segments"][utterance].split()[1])
            intervals = _cut_from_recording(intervals, start, frames * shift)
        elif intervals and intervals[-1].end > frames * shift + _SLACK_SECONDS:
            raise TrisynthError(
                f"{track.place}: the phones end at {intervals[-1].end:.2f} s, but the features of {utterance} "
                f"at {frames * shift:.2f} s. Expected times in seconds for the same audio: align it again."
            )
        if intervals:
            segmentations[utterance] = _segment(intervals, frames, shift, phone_of_label, lang, track.place)
        else:
            skips.add(utterance, "no alignment")
    return segmentations


def _cut_from_recording(intervals: list[Interval], start: float, duration: float) -> list[Interval]:
    """The intervals that overlap a stretch of a recording, timed from its start. All times are in seconds."""
    shifted = (Interval(interval.start - start, interval.end - start, interval.label) for interval in intervals)
    return [interval for interval in shifted if interval.end > 0 and interval.start < duration]


def _phone_of_label(lang: Lang) -> dict[str, str]:
    """The phone that each label may stand for. Later entries take precedence."""
    phones = lang.base.values()
    oov_phone = lang.base[lang.lexicon[lang.oov][0][0]]
    lower_case = [phone.lower() for phone in set(phones)]
    return {
        **dict.fromkeys(PAUSE_LABELS, lang.pause),
        **dict.fromkeys(_NOISE_LABELS, oov_phone),
        **{phone.lower(): phone for phone in phones if lower_case.count(phone.lower()) == 1},
        **{phone: phone for phone in phones},
        **{lang.phone_names[phone_id]: phone for phone_id, phone in lang.base.items()},
    }


def _find_phone(label: str, phone_of_label: dict[str, str]) -> str | None:
    """Try the label as it is, then in lower case, then both again without stress digits."""
    unstressed = label.rstrip("0123456789") or label
    for spelling in (label, label.lower(), unstressed, unstressed.lower()):
        if spelling in phone_of_label:
            return phone_of_label[spelling]
    return None


def _segment(
    intervals: list[Interval], frames: int, shift: float, phone_of_label: dict[str, str], lang: Lang, place: str
) -> Segmentation:
    """Round sorted intervals to frames. Gaps become pauses, and pauses in a row become one."""
    phones: list[str] = []
    boundaries = [0]

    def extend_to(end: int, phone: str) -> None:
        if end <= boundaries[-1]:
            return
        if phone == lang.pause and phones and phones[-1] == lang.pause:
            boundaries[-1] = end
        else:
            phones.append(phone)
            boundaries.append(end)

    for interval in intervals:
        phone = _find_phone(interval.label, phone_of_label)
        if phone is None:
            raise TrisynthError(
                f"{place}: the label '{excerpt(interval.label)}' at {interval.start:.2f} s is not in "
                f"{lang.path / 'phones.txt'}. Expected phones, not words: align with the same lexicon."
            )
        start = min(round(interval.start / shift), frames)
        end = min(round(interval.end / shift), frames)
        if phones and start < boundaries[-1] - _ROUNDING_FRAMES:
            raise TrisynthError(
                f"{place}: '{excerpt(interval.label)}' at {interval.start:.2f} s overlaps the phone before it. "
                "Expected one sequence of phones: keep one speaker's and one channel's labels."
            )
        if start > boundaries[-1] + _ROUNDING_FRAMES:
            extend_to(start, lang.pause)
        extend_to(end, phone)
    if frames > boundaries[-1] + _ROUNDING_FRAMES or not phones:
        extend_to(frames, lang.pause)
    boundaries[-1] = frames
    return Segmentation(tuple(phones), np.diff(boundaries))
