"""Everything that Kaldi's validate_data_dir.sh checks, with each problem located."""

from __future__ import annotations

import codecs
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from utils_py.data.datadir import DataDir, read_frame_shift
from utils_py.data.tables import out_of_speaker_order, read_table, table_names
from utils_py.errors import TrisynthError, excerpt
from utils_py.io.textfile import detect_encoding, read_lines, split_key
from utils_py.runtime.options import option

_CLEAN = "trisynth copy-data writes a clean copy."
_FIX = "Add what is missing, or drop the incomplete entries with trisynth copy-data."
_RESERVED = re.compile(r"(?<!\w)(<s>|</s>|#0)(?!\w)")
_ODD_SPACE = re.compile(r"[^\S \t]")


@dataclass(frozen=True)
class Leniency:
    no_feats: bool = option(False, "do not require feats.scp")
    no_wav: bool = option(False, "do not require wav.scp")
    no_text: bool = option(False, "do not require text")
    no_spk_sort: bool = option(False, "do not require utt2spk to be in order by speaker too")
    non_print: bool = option(False, "allow characters that cannot be printed in text")


def find_problems(path: Path, allow: Leniency) -> list[str]:
    """One sentence or two for each reason why Kaldi would refuse the dir."""
    if not path.is_dir():
        return [f"{path}: no such directory. Check the path."]
    names = table_names(path)
    problems = list(_missing_files(path, names, allow))
    tables = {}
    for name in names:
        try:
            tables[name] = read_table(path / name)
        except TrisynthError as error:
            problems.append(str(error))
        else:
            problems += filter(None, [_layout_problem(path / name), _line_problem(path / name, allow)])
    try:
        read_frame_shift(path)
    except TrisynthError as error:
        problems.append(str(error))
    if tables.get("utt2spk") and ("segments" in tables) == ("segments" in names):
        problems += _disagreements(DataDir(path, tables), allow)
    return problems


def _missing_files(path: Path, names: list[str], allow: Leniency) -> Iterator[str]:
    for name in ("utt2spk", "spk2utt"):
        if name not in names or not (path / name).stat().st_size:
            remedy = _CLEAN if name == "spk2utt" else "Write one line '<utterance> <speaker>' for each."
            yield f"{path / name}: missing or empty. Every data dir needs it. {remedy}"
    for name, flag, excused in (
        ("text", "--no-text", allow.no_text),
        ("wav.scp", "--no-wav", allow.no_wav),
        ("feats.scp", "--no-feats", allow.no_feats),
    ):
        if name not in names and not excused:
            yield f"{path / name}: no such file. Make it, or pass {flag} if that is intended."
    if "segments" in names and "wav.scp" not in names:
        yield f"{path / 'segments'}: there is no wav.scp for it to cut. Add wav.scp, or delete segments."


def _layout_problem(path: Path) -> str | None:
    """What our readers forgive, but Kaldi's scripts do not."""
    content = path.read_bytes()
    if detect_encoding(content[:4096]) != "utf-8":
        return f"{path}: saved as UTF-16 or UTF-32. Kaldi expects UTF-8: {_CLEAN}"
    for number, line in enumerate(content.splitlines(keepends=True), 1):
        if line.startswith(codecs.BOM_UTF8):
            fault = "starts with a byte-order mark"
        elif b"\r" in line:
            fault = "ends in a carriage return (CRLF)"
        elif not line.strip():
            fault = "is blank"
        elif not line.endswith(b"\n"):
            fault = "has no newline at its end"
        elif space := _ODD_SPACE.search(line[:-1].decode()):
            fault = f"holds the unusual space U+{ord(space[0]):04X}"
        else:
            continue
        return f"{path}: line {number} {fault}. Kaldi expects plain Unix lines: {_CLEAN}"
    return None


def _line_problem(path: Path, allow: Leniency) -> str | None:
    previous = ""
    for number, line in read_lines(path):
        key, value = split_key(line)
        place = f"{path}: line {number} ({excerpt(key)})"
        if key < previous:
            return f"{place} sorts before {excerpt(previous)}. Kaldi expects LC_ALL=C order: {_CLEAN}"
        previous = key
        if path.name == "wav.scp" and value.startswith("~"):
            return f"{place} starts its path with ~, which Kaldi does not expand. Write the path in full."
        if path.name == "segments" and float(value.split()[2]) < 0:
            return f"{place} ends at -1. Expected an end after the start: write the time in seconds."
        if path.name == "utt2num_frames" and int(value) == 0:
            return f"{place} has no frames. Expected at least one: {_CLEAN}"
        if path.name == "text" and not allow.no_text:
            if reserved := _RESERVED.search(line):
                return f"{place} holds {reserved[0]}, which Kaldi reserves. Remove it from the transcript."
            odd = [c for c in line if unicodedata.category(c) in ("Cc", "Cn") and not c.isspace()]
            if odd and not allow.non_print:
                return f"{place} holds the unprintable U+{ord(odd[0]):04X}. Remove it, or pass --non-print."
    return None


def _disagreements(data: DataDir, allow: Leniency) -> Iterator[str]:
    for name in data.tables:
        if mismatch := data.mismatch(name):
            yield f"{mismatch} {_FIX}"
    for speaker, utterances in data.spk2utt.items():
        listed = data.tables.get("spk2utt", {}).get(speaker)
        if listed is not None and listed.split() != utterances:
            yield (
                f"{data.place('spk2utt', speaker)} does not list, in order, the utterances that utt2spk "
                f"gives it. {_CLEAN}"
            )
            break
    if not allow.no_spk_sort and (pair := out_of_speaker_order(data.utt2spk)):
        yield (
            f"{data.path / 'utt2spk'}: {pair[0]} sorts before {pair[1]}, but its speaker "
            f"{data.utt2spk[pair[0]]} sorts after {data.utt2spk[pair[1]]}. Kaldi expects one order for "
            "both columns: start each utterance id with its speaker id and a hyphen."
        )
