"""Putting the report together, with its parts that are plain lists."""

from __future__ import annotations

import shlex
from collections.abc import Callable, Iterator

from steps_py.libs.report import errors, html, speech
from steps_py.libs.report.work import Work
from steps_py.libs.scoring.sheets import TABLE_FILE, Sheet
from utils_py.errors import Skips, TrisynthError, examples, log
from utils_py.io.textfile import read_lines, split_key
from utils_py.runtime.options import spell


def _diagnostic(work: Work) -> Iterator[str]:
    for output in work.made_by("diagnose")[:1]:
        sheet = Sheet.read(output.path / TABLE_FILE)
        yield from (html.paragraph(sheet.note), html.table(sheet.rows))
        yield html.paragraph(
            "Error is that of the mean prediction, and one draw that of a single sample, to compare with another real "
            "example. The techniques are the formant library's: uncompensated leaves out their residual spectra, and "
            "each falls back on a simpler one where it does not apply.",
            "note",
        )


def _sheets(work: Work) -> Iterator[str]:
    for sheet in map(Sheet.read, sorted(work.path.glob("exp/tables/*.json"))):
        yield from (html.heading(sheet.title), html.table(sheet.rows), html.paragraph(sheet.note, "note"))


def _skipped(work: Work) -> Iterator[str]:
    rows = []
    for output in work.outputs.values():
        skips, path = Skips(), output.path / "skipped.txt"
        for _, line in read_lines(path) if path.is_file() else ():
            skips.add(*split_key(line))
        rows += [[work.name(output), str(len(own)), reason, examples(own)] for reason, own in skips.by_reason.items()]
    if rows:
        yield html.paragraph("skipped.txt in each dir lists them all.")
    yield html.table([["Dir", "Utterances", "Each had", "For example"], *rows]) if rows else html.paragraph("None.")


def _settings(work: Work) -> Iterator[str]:
    yield html.paragraph("Every setting behind each dir, by command. trisynth regenerate rebuilds a dir from them.")
    for command in dict.fromkeys(output.record.command for output in work.outputs.values()):
        parts = []
        for output in work.made_by(command):
            given = {name: value for name, value in output.record.settings.items() if value not in (None, [], "")}
            words = (f"{name}={shlex.quote(spell(value))}" for name, value in given.items())
            parts.append(html.paragraph(f"{work.name(output)}: {' '.join(words)}"))
        yield html.details(f"{command} ({len(parts)})", *parts)


# The anchor, the title, the parts, and what to say if there are none. A section with nothing to say is left out.
_SECTIONS: tuple[tuple[str, str, Callable[[Work], Iterator[str]], str], ...] = (
    ("results", "Results", errors.results, errors.NO_RESULTS),
    ("coverage", "Coverage", speech.coverage, "No speech has been synthesised."),
    ("diagnostic", "Held-out triphones", _diagnostic, "trisynth diagnose has not been run."),
    ("trajectories", "Trajectories", speech.fits, "No speech has been synthesised or fitted."),
    ("spectrograms", "Real and synthetic speech", speech.spectrograms, "No speech has been synthesised."),
    ("pseudo", "Pseudo-utterances", speech.pseudo, "None have been sampled."),
    ("dose", "Error against dose", errors.dose, "No model that was trained on synthetic speech has been scored."),
    ("contexts", "Errors by triphone", errors.contexts, "There are no two arms to compare."),
    ("tables", "The papers' experiments", _sheets, ""),
    ("skipped", "Skipped utterances", _skipped, ""),
    ("settings", "Settings", _settings, ""),
)


def make_report(work: Work) -> str:
    verdict, sections = errors.verdict(errors.read_rows(work)), []
    for anchor, title, make, otherwise in _SECTIONS:
        try:
            parts = list(make(work)) or [html.paragraph(otherwise, "note")] * bool(otherwise)
        except TrisynthError as error:
            # People delete archives to save space, and the scores are still worth a report.
            log.warning("the section '%s' is left empty: %s", title, error)
            parts = [html.paragraph(f"This cannot be shown: {error}", "note")]
        sections += [html.Section(anchor, title, parts)] * bool(parts)
    return html.page(work.path.name, verdict, sections)
