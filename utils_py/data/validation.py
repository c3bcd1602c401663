"""Everything that Kaldi's validate_data_dir.sh checks, with each problem located."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from utils_py.data.datadir import DataDir, read_frame_shift
from utils_py.data.stale import stale_entries
from utils_py.data.tables import is_users_own, kind_of, out_of_speaker_order, read_table, table_names
from utils_py.errors import TrisynthError, excerpt, require_files
from utils_py.io.layout import layout_fault
from utils_py.io.textfile import read_lines, split_key
from utils_py.path_kinds import describe_dir
from utils_py.runtime.options import option

_COPY_REMEDY = "trisynth copy-data writes a clean copy."
_MISMATCH_REMEDY = "Add what is missing, or drop the incomplete entries with trisynth copy-data."
_RESERVED_WORD = re.compile(r"(?<!\w)(<s>|</s>|#0)(?!\w)")
# Unicode's control characters and unassigned code points.
_UNPRINTABLE_CATEGORIES = ("Cc", "Cn")


@dataclass(frozen=True)
class ValidationOptions:
    """The checks to leave out, with the names that validate_data_dir.sh gives its options."""

    no_feats: bool = option(False, "do not require feats.scp")
    no_wav: bool = option(False, "do not require wav.scp")
    no_text: bool = option(False, "do not require text")
    no_spk_sort: bool = option(False, "do not require utt2spk to be in order by speaker too")
    non_print: bool = option(False, "allow characters that cannot be printed in text")


def find_problems(path: Path, allow: ValidationOptions) -> list[str]:
    """One sentence or two for each reason why Kaldi would refuse the dir."""
    require_files(path, [], "Expected a data dir: check the path.")
    unchecked = ["utt2origin", "text"] if allow.no_text else ["utt2origin"]
    names = [name for name in table_names(path) if not is_users_own(name) and name not in unchecked]
    if "utt2spk" not in names and (other_kind := describe_dir(path, "utt2spk")):
        return [f"{path / 'utt2spk'}: no such file. {other_kind} Expected a data dir."]
    problems = list(_missing_files(path, names, allow))
    tables = {}
    for name in names:
        try:
            tables[name] = read_table(path / name)
        except TrisynthError as error:
            problems.append(str(error))
            continue
        if fault := layout_fault(path / name, any_space=kind_of(name).verbatim):
            problems.append(f"{path / name}: {fault}. Kaldi expects plain Unix lines in UTF-8: {_COPY_REMEDY}")
        if problem := _line_problem(path / name, allow):
            problems.append(problem)
    try:
        read_frame_shift(path)
    except TrisynthError as error:
        problems.append(str(error))
    # The keys that each table should have follow from utt2spk and segments.
    segments_unreadable = "segments" in names and "segments" not in tables
    if tables.get("utt2spk") and not segments_unreadable:
        problems += _disagreements(DataDir(path, tables), allow)
        # Kaldi would find these out only when it reads the entries.
        excused = ["wav.scp"] * allow.no_wav + ["feats.scp", "cmvn.scp"] * allow.no_feats
        problems += stale_entries(path, {name: tables[name] for name in tables if name not in excused}, or_gone=True)
    if not problems and not allow.no_spk_sort:
        problems += _uneven_spacing(path / "utt2spk")
    return problems


def _missing_files(path: Path, names: list[str], allow: ValidationOptions) -> Iterator[str]:
    for name in ("utt2spk", "spk2utt"):
        if name not in names or not (path / name).stat().st_size:
            remedy = _COPY_REMEDY if name == "spk2utt" else "Write one line '<utterance> <speaker>' for each."
            yield f"{path / name}: missing or empty. Every data dir needs it. {remedy}"
    for name, flag, excused in (
        ("text", "--no-text", allow.no_text),
        ("wav.scp", "--no-wav", allow.no_wav),
        ("feats.scp", "--no-feats", allow.no_feats),
    ):
        if name not in names and not excused:
            yield f"{path / name}: no such file. Make it, or pass {flag} if that is intended."
    if "segments" in names and "wav.scp" not in names:
        yield f"{path / 'segments'}: there is no wav.scp for it to cut. Add a wav.scp with its recordings."


def _line_problem(path: Path, allow: ValidationOptions) -> str | None:
    """The first line of a table that is out of order, or holds what Kaldi refuses there."""
    previous_key = ""
    for number, line in read_lines(path):
        key, value = split_key(line)
        fault: str | None
        if key < previous_key:
            fault = f"sorts before {excerpt(previous_key)}. Kaldi expects LC_ALL=C order: {_COPY_REMEDY}"
        elif path.name == "text":
            fault = _transcript_fault(line, allow)
        else:
            fault = _value_fault(path.name, value)
        if fault:
            return f"{path}: line {number} ({excerpt(key)}) {fault}"
        previous_key = key
    return None


def _value_fault(table_name: str, value: str) -> str | None:
    if table_name == "wav.scp" and value.startswith("~"):
        return "starts its path with ~, which Kaldi does not expand. Write the path in full."
    if table_name == "segments" and float(value.split()[2]) < 0:
        return "ends at -1. Expected an end after the start: write the time in seconds."
    if table_name == "utt2num_frames" and float(value) == 0:
        return f"has no frames. Expected at least one: {_COPY_REMEDY}"
    return None


def _transcript_fault(line: str, allow: ValidationOptions) -> str | None:
    if reserved := _RESERVED_WORD.search(line):
        return f"holds {reserved[0]}, which Kaldi reserves. Remove it from the transcript."
    if allow.non_print:
        return None
    for char in line:
        if unicodedata.category(char) in _UNPRINTABLE_CATEGORIES and not char.isspace():
            return f"holds the unprintable U+{ord(char):04X}. Remove it, or pass --non-print."
    return None


def _uneven_spacing(utt2spk: Path) -> Iterator[str]:
    """Kaldi sorts the speakers with the white space around them, so a stray tab or space can break their order."""
    speakers = [re.sub(rb"^\s*\S+", b"", line) for line in utt2spk.read_bytes().splitlines()]
    for number, (before, speaker) in enumerate(pairwise(speakers), 2):
        if speaker < before:
            yield f"{utt2spk}: lines {number - 1} and {number} differ in spacing, which Kaldi refuses. {_COPY_REMEDY}"
            return


def _disagreements(data: DataDir, allow: ValidationOptions) -> Iterator[str]:
    """Where tables that are each valid contradict one another."""
    for name in data.tables:
        if mismatch := data.mismatch(name):
            yield f"{mismatch} {_MISMATCH_REMEDY}"
    stored_spk2utt = data.tables.get("spk2utt", {})
    for speaker, utterances in data.spk2utt.items():
        if speaker in stored_spk2utt and stored_spk2utt[speaker].split() != utterances:
            yield (
                f"{data.place('spk2utt', speaker)} does not list, in order, the utterances that utt2spk "
                f"gives it. {_COPY_REMEDY}"
            )
            break
    if allow.no_spk_sort:
        return
    if pair := out_of_speaker_order(data.utt2spk):
        first, second = pair
        yield (
            f"{data.path / 'utt2spk'}: {first} sorts before {second}, but its speaker "
            f"{data.utt2spk[first]} sorts after {data.utt2spk[second]}. Kaldi expects one order for "
            "both columns: start each utterance id with its speaker id and a hyphen."
        )
