"""Timed labels for comparing segmentations: from label files, CTM files, TextGrids and Kaldi alignment dirs."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from utils_py.ali.alidir import AliDir
from utils_py.ali.timed import Interval, read_ctm, read_textgrid
from utils_py.data.datadir import read_frame_shift
from utils_py.errors import TrisynthError, require_files
from utils_py.io.textfile import bad_line, read_lines, read_symbols, to_number
from utils_py.runtime.options import option

# By preference, where a dir has several kinds.
_SUFFIXES = (".textgrid", ".phn", ".lab", ".rec", ".segs", ".txt")
_HTK_UNITS_PER_SECOND = 1e7


@dataclass(frozen=True)
class LabelOptions:
    frame_shift: float = option(
        0.01, "seconds of a frame of an alignment dir that does not say", minimum=1e-4, maximum=1
    )
    sample_rate: int = option(16000, "samples a second in .phn files", minimum=1)
    lang: Path | None = option(None, "lang dir, for an alignment dir without phones.txt")


def _parse_labels(path: Path, lines: Iterable[tuple[int, str]], per_second: float) -> list[Interval]:
    """Festival's `<end> <colour> <label>` after a line `#`; else `<start> <end> <label>`, in seconds if with points."""
    rows, found = list(lines), list[Interval]()
    header = next((at + 1 for at, (_, line) in enumerate(rows) if line == "#"), 0)
    if header or any("." in field for _, line in rows for field in line.split()[:2]):
        per_second = 1
    for number, line in rows[header:]:
        first, second, label, *_ = (*line.split(), "", "")
        start, end = (
            (found[-1].end if found else 0.0, to_number(first)) if header else (to_number(first), to_number(second))
        )
        if start is None or end is None or not 0 <= start <= end < 1e9 * per_second:
            raise bad_line(
                path, number, line, "'<end> <colour> <label>' in order of time" if header else "'<start> <end> <label>'"
            )
        found.append(Interval(start / per_second, end / per_second, label))
    return found


def read_label_file(path: Path, sample_rate: int = 16000) -> list[Interval]:
    if (suffix := path.suffix.lower()) == ".textgrid":
        track = read_textgrid(path)
        return track.intervals or [each for own in (track.by_speaker or {}).values() for each in own if each.label]
    return _parse_labels(path, read_lines(path), {".phn": sample_rate, ".txt": 1}.get(suffix, _HTK_UNITS_PER_SECOND))


def read_mlf(path: Path) -> dict[str, list[Interval]]:
    blocks, lines = dict[str, list[tuple[int, str]]](), list[tuple[int, str]]()
    for number, line in read_lines(path):
        if line[0] == '"':
            lines = blocks.setdefault(Path(line.strip('"')).stem, [])
        elif line not in ("#!MLF!#", "."):
            if not blocks:
                raise bad_line(path, number, line, "the quoted name of a label file")
            lines.append((number, line))
    return {name: _parse_labels(path, own, _HTK_UNITS_PER_SECOND) for name, own in blocks.items()}


def _read_alignments(path: Path, options: LabelOptions) -> dict[str, list[Interval]]:
    source, shift, found = AliDir.read(path), read_frame_shift(path) or options.frame_shift, {}
    require_files(options.lang or path, ["phones.txt"], "Pass the lang dir of the alignments as --lang.")
    names = {number: name for name, number in read_symbols((options.lang or path) / "phones.txt").items()}
    if source.transitions.topology.hmms.keys() - names.keys():
        raise TrisynthError(f"{options.lang or path}/phones.txt: lacks phones of {path}. Pass its lang dir as --lang.")
    for utterance, alignment in source.alignments.items():
        if len(alignment):
            phones, lengths = source.transitions.phone_runs(alignment)
            times = (shift * np.cumsum([0, *lengths])).tolist()
            found[utterance] = list(map(Interval, times, times[1:], map(names.__getitem__, phones.tolist())))
    return found


def _looks_like_ctm(path: Path) -> bool:
    """A CTM line has a duration for its fourth field, and a label after it."""
    fields = next((line.split() for _, line in read_lines(path) if not line.startswith(";;")), [])
    return ".ctm" in path.name.lower() or (len(fields) >= 5 and None not in map(to_number, fields[2:4]))


def read_segments(path: Path, options: LabelOptions) -> dict[str, list[Interval]]:
    """By utterance, in order of time, and without word-position marks. A label file names its utterance."""
    if (path / "final.mdl").is_file():
        found = _read_alignments(path, options)
    elif path.is_dir():
        everything = sorted(filter(Path.is_file, path.rglob("*")))
        files = next(filter(None, ([own for own in everything if own.suffix.lower() == s] for s in _SUFFIXES)), [])
        unique = len({own.stem for own in files}) == len(files)
        names = [own.stem if unique else f"{own.parent.name}-{own.stem}" for own in files]
        found = {name: read_label_file(own, options.sample_rate) for name, own in zip(names, files, strict=True)}
    elif path.suffix.lower() == ".mlf":
        found = read_mlf(path)
    elif path.suffix.lower() not in _SUFFIXES or _looks_like_ctm(path):
        found = {name: track.intervals for name, track in read_ctm(path).items()}
    else:
        found = {path.stem: read_label_file(path, options.sample_rate)}
    if not found:
        raise TrisynthError(f"{path}: has no segments. Expected a CTM file, TextGrids, label files or alignments.")
    return {
        name: [
            Interval(i.start, i.end, re.sub(r"(?<=.)_[BEIS]$", "", i.label)) for i in sorted(own, key=lambda i: i.start)
        ]
        for name, own in found.items()
    }
