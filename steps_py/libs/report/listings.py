"""The report's sections that list what other commands wrote: tables, skipped utterances and settings."""

from __future__ import annotations

import shlex
from collections.abc import Iterator

from steps_py.libs.report import html
from steps_py.libs.report.work import RecordedDir, Work
from steps_py.libs.scoring.sheets import TABLE_FILE, Sheet
from utils_py.errors import Skips, examples
from utils_py.io.textfile import read_lines, split_key
from utils_py.runtime.options import spell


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
            utterance, reason = split_key(line)
            skips.add(utterance, reason)
    return skips


def skipped_utterances(work: Work) -> Iterator[str]:
    """A row for each dir and each reason that it gives for leaving utterances out."""
    rows = []
    for output in work.outputs.values():
        for reason, utterances in _read_skips(output).by_reason.items():
            rows.append([work.name(output), str(len(utterances)), reason, examples(utterances)])
    if rows:
        yield html.paragraph("skipped.txt in each dir lists them all.")
        yield html.table([["Dir", "Utterances", "Each had", "For example"], *rows])
    else:
        yield html.paragraph("None.")


def _spell_settings(output: RecordedDir) -> str:
    given = {name: value for name, value in output.record.settings.items() if value not in (None, [], "")}
    return " ".join(f"{name}={shlex.quote(spell(value))}" for name, value in given.items())


def settings(work: Work) -> Iterator[str]:
    """The arguments and options in each dir's record, folded away by command."""
    yield html.paragraph("Every setting behind each dir, by command. trisynth regenerate rebuilds a dir from them.")
    commands = dict.fromkeys(output.record.command for output in work.outputs.values())
    for command in commands:
        lines = [html.paragraph(f"{work.name(output)}: {_spell_settings(output)}") for output in work.made_by(command)]
        yield html.details(f"{command} ({len(lines)})", *lines)
