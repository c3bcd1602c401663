"""The report's sections that list what other commands wrote: tables, skipped utterances and settings."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterator

from steps_py.libs.report import html
from steps_py.libs.report.work import RecordedDir, Work
from steps_py.libs.scoring.sheets import TABLE_FILE, Sheet
from utils_py.errors import Skips, examples
from utils_py.io.textfile import read_lines
from utils_py.runtime.options import spell
from utils_py.runtime.privacy import without_paths


def diagnostic(work: Work) -> Iterator[str]:
    """The table of the first dir from trisynth diagnose."""
    outputs = work.made_by("diagnose")
    if not outputs:
        return
    sheet = Sheet.read(outputs[0].path / TABLE_FILE)
    yield html.paragraph(sheet.note)
    yield html.table(sheet.rows)
    yield html.paragraph(
        "Error is that of the mean prediction, and one draw that of a single sample, to compare with another real "
        "example. The techniques are the formant library's: uncompensated leaves out their residual spectra, and "
        "each falls back on a simpler one where it does not apply.",
        "note",
    )


def paper_tables(work: Work) -> Iterator[str]:
    """Every table that a replicate-* command left in exp/tables."""
    for path in sorted(work.path.glob("exp/tables/*.json")):
        sheet = Sheet.read(path)
        yield html.heading(sheet.title)
        yield html.table(sheet.rows)
        yield html.paragraph(sheet.note, "note")


def _read_skips(output: RecordedDir) -> Skips:
    skips = Skips()
    path = output.path / "skipped.txt"
    if path.is_file():
        for _, line in read_lines(path):
            skips.add_line(line)
    return skips


def _public_reason(work: Work, output: RecordedDir, reason: str) -> str:
    """A reason for skipping may name an input of its step."""
    paths = work.paths_to_show(output)
    longest_first = "|".join(map(re.escape, sorted(filter(None, paths), key=len, reverse=True)))
    if longest_first:
        reason = re.sub(rf"(?<!\S)({longest_first})(?![^\s/,])", lambda match: paths[match[0]], reason)
    return without_paths(reason)


def skipped_utterances(work: Work) -> Iterator[str]:
    """A row for each dir and each reason that it gives for leaving utterances out."""
    rows = []
    for output in work.outputs.values():
        for reason, utterances in _read_skips(output).by_reason.items():
            names = examples(map(without_paths, utterances))
            rows.append([work.name(output), str(len(utterances)), _public_reason(work, output, reason), names])
    if rows:
        yield html.paragraph("skipped.txt in each dir lists them all.")
        yield html.table([["Dir", "Utterances", "Each had", "For example"], *rows])


def _spell_settings(work: Work, output: RecordedDir) -> str:
    paths = work.paths_to_show(output)
    words = []
    for name, setting in output.record.settings.items():
        values = [spell(value) for value in (setting if isinstance(setting, list) else [setting]) if value is not None]
        words += [f"{name}={shlex.quote(paths.get(value, value))}" for value in values if value]
    return " ".join(words)


def settings(work: Work) -> Iterator[str]:
    """The arguments and options in each dir's record, folded away by command."""
    yield html.paragraph("Every setting behind each dir, by command. trisynth regenerate rebuilds a dir from them.")
    commands = dict.fromkeys(output.record.command for output in work.outputs.values())
    for command in commands:
        outputs = work.made_by(command)
        lines = [html.paragraph(f"{work.name(output)}: {_spell_settings(work, output)}") for output in outputs]
        yield html.details(f"{command} ({len(lines)})", *lines)
