"""Timed labels for comparing segmentations: from label files, CTM files, TextGrids and Kaldi alignment dirs."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from utils_py.ali.alidir import AliDir
from utils_py.ali.timed import MAX_SECONDS, Interval, read_ctm, read_textgrid
from utils_py.data.datadir import read_frame_shift
from utils_py.errors import TrisynthError, require_files
from utils_py.io.textfile import bad_line, read_lines, read_symbols, to_number
from utils_py.runtime.options import option

# By preference, where a dir has several kinds.
_LABEL_SUFFIXES = (".textgrid", ".phn", ".lab", ".rec", ".segs", ".txt")
_HTK_TICKS_PER_SECOND = 1e7
_WORD_POSITION_MARK = re.compile(r"(?<=.)_[BEIS]$")

# A line of a file, after its number.
_NumberedLine = tuple[int, str]


@dataclass(frozen=True)
class LabelOptions:
    """What some sources of labels leave unsaid."""

    frame_shift: float = option(
        0.01, "seconds of a frame of an alignment dir that does not say", minimum=1e-4, maximum=1
    )
    sample_rate: int = option(16000, "samples a second in .phn files", minimum=1)
    lang: Path | None = option(None, "lang dir, for an alignment dir without phones.txt")


def read_segments(path: Path, options: LabelOptions) -> dict[str, list[Interval]]:
    """The labels of each utterance, in order of time and without word-position marks.

    `path` is an alignment dir, a dir of label files, an HTK master label file, a CTM file or one label file.
    A label file's name is that of its utterance.
    """
    suffix = path.suffix.lower()
    if (path / "final.mdl").is_file():
        segments = _read_alignments(path, options)
    elif path.is_dir():
        segments = _read_label_dir(path, options.sample_rate)
    elif suffix == ".mlf":
        segments = read_mlf(path)
    elif suffix not in _LABEL_SUFFIXES or _looks_like_ctm(path):
        segments = {utterance: track.intervals for utterance, track in read_ctm(path).items()}
    else:
        segments = {path.stem: read_label_file(path, options.sample_rate)}
    if not segments:
        raise TrisynthError(f"{path}: has no segments. Expected a CTM file, TextGrids, label files or alignments.")
    return {utterance: _sorted_and_unmarked(intervals) for utterance, intervals in segments.items()}


def _sorted_and_unmarked(intervals: list[Interval]) -> list[Interval]:
    return [
        Interval(interval.start, interval.end, _WORD_POSITION_MARK.sub("", interval.label))
        for interval in sorted(intervals, key=lambda interval: interval.start)
    ]


def _looks_like_ctm(path: Path) -> bool:
    """By its name, or by a first line with a start and a duration as third and fourth fields, and then a label."""
    lines = (line for _, line in read_lines(path) if not line.startswith(";;"))
    fields = next(lines, "").split()
    has_ctm_fields = len(fields) >= 5 and all(to_number(field) is not None for field in fields[2:4])
    return has_ctm_fields or ".ctm" in path.name.lower()


def _read_alignments(path: Path, options: LabelOptions) -> dict[str, list[Interval]]:
    ali_dir = AliDir.read(path)
    shift = read_frame_shift(path) or options.frame_shift
    phones_dir = options.lang or path
    require_files(phones_dir, ["phones.txt"], "Pass the lang dir of the alignments as --lang.")
    phone_names = {phone_id: name for name, phone_id in read_symbols(phones_dir / "phones.txt").items()}
    if ali_dir.transitions.topology.hmms.keys() - phone_names.keys():
        raise TrisynthError(f"{phones_dir}/phones.txt: lacks phones of {path}. Pass its lang dir as --lang.")
    segments = {}
    for utterance, alignment in ali_dir.alignments.items():
        if len(alignment):
            phone_ids, lengths = ali_dir.transitions.phone_runs(alignment)
            boundaries = (shift * np.cumsum([0, *lengths])).tolist()
            labels = [phone_names[phone_id] for phone_id in phone_ids.tolist()]
            segments[utterance] = list(map(Interval, boundaries[:-1], boundaries[1:], labels))
    return segments


def _read_label_dir(directory: Path, sample_rate: int) -> dict[str, list[Interval]]:
    """By file name or, if two files share one, by `<folder>-<file name>`."""
    files = _label_files(directory)
    stems_are_unique = len({file.stem for file in files}) == len(files)
    segments = {}
    for file in files:
        utterance = file.stem if stems_are_unique else f"{file.parent.name}-{file.stem}"
        segments[utterance] = read_label_file(file, sample_rate)
    return segments


def _label_files(directory: Path) -> list[Path]:
    """The files below a dir that are of the most preferred kind there."""
    all_files = sorted(path for path in directory.rglob("*") if path.is_file())
    for suffix in _LABEL_SUFFIXES:
        files = [file for file in all_files if file.suffix.lower() == suffix]
        if files:
            return files
    return []


def read_label_file(path: Path, sample_rate: int = 16000) -> list[Interval]:
    """One utterance's labels. Whole numbers are samples in TIMIT's .phn, seconds in .txt, and else HTK's 100 ns."""
    suffix = path.suffix.lower()
    if suffix == ".textgrid":
        track = read_textgrid(path)
        speaker_tiers = track.by_speaker.values()
        return track.intervals or [interval for tier in speaker_tiers for interval in tier if interval.label]
    ticks_per_second = {".phn": sample_rate, ".txt": 1}.get(suffix, _HTK_TICKS_PER_SECOND)
    return _parse_labels(path, list(read_lines(path)), ticks_per_second)


def read_mlf(path: Path) -> dict[str, list[Interval]]:
    """The labels in an HTK master label file, by the names of the label files that it stands for."""
    blocks: dict[str, list[_NumberedLine]] = {}
    block: list[_NumberedLine] | None = None
    for number, line in read_lines(path):
        if line.startswith('"'):
            utterance = Path(line.strip('"')).stem
            block = blocks.setdefault(utterance, [])
        elif line not in ("#!MLF!#", "."):
            if block is None:
                raise bad_line(path, number, line, "the quoted name of a label file")
            block.append((number, line))
    return {utterance: _parse_labels(path, lines, _HTK_TICKS_PER_SECOND) for utterance, lines in blocks.items()}


def _parse_labels(path: Path, lines: list[_NumberedLine], ticks_per_second: float) -> list[Interval]:
    """A line `#` ends the header of Festival's format. In the others, a decimal point shows that times are seconds."""
    for index, (_, line) in enumerate(lines):
        if line == "#":
            return _parse_end_times(path, lines[index + 1 :])
    if any("." in time for _, line in lines for time in line.split()[:2]):
        ticks_per_second = 1
    return _parse_start_and_end_times(path, lines, ticks_per_second)


def _parse_end_times(path: Path, lines: Iterable[_NumberedLine]) -> list[Interval]:
    intervals = []
    start = 0.0
    for number, line in lines:
        end_field, _, label = _three_fields(line)
        end = to_number(end_field)
        if end is None or not start <= end < MAX_SECONDS:
            raise bad_line(path, number, line, "'<end> <colour> <label>' in order of time")
        intervals.append(Interval(start, end, label))
        start = end
    return intervals


def _parse_start_and_end_times(path: Path, lines: Iterable[_NumberedLine], ticks_per_second: float) -> list[Interval]:
    intervals = []
    for number, line in lines:
        start_field, end_field, label = _three_fields(line)
        start, end = to_number(start_field), to_number(end_field)
        if start is None or end is None or not 0 <= start <= end < MAX_SECONDS * ticks_per_second:
            raise bad_line(path, number, line, "'<start> <end> <label>'")
        intervals.append(Interval(start / ticks_per_second, end / ticks_per_second, label))
    return intervals


def _three_fields(line: str) -> list[str]:
    """The first three fields of a line that is not blank. Missing ones are empty."""
    return [*line.split(), "", ""][:3]
