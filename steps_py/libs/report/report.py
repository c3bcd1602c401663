"""Putting the report together from its sections."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from steps_py.libs.report import alignments, coverage, errors, html, listings, overlap, pseudo, speech
from steps_py.libs.report.clips import Clips
from steps_py.libs.report.work import Work
from utils_py.errors import TrisynthError, log


class _SectionSpec(NamedTuple):
    anchor: str
    title: str
    # Yields the section's HTML, or nothing if the work dir lacks what it shows.
    parts: Callable[[Work], Iterator[str]]
    # What to say in that case. Without it, an empty section is left out.
    if_empty: str = ""


def _sections(clips: Clips) -> tuple[_SectionSpec, ...]:
    spectrograms = partial(speech.spectrograms, clips)
    return (
        _SectionSpec("results", "Results", errors.results, errors.NO_RESULTS),
        _SectionSpec("overlap", "Overlap with dev and test", overlap.left_out),
        _SectionSpec("alignments", "Alignments", alignments.health),
        _SectionSpec("coverage", "Coverage", coverage.coverage, "No speech has been synthesised."),
        _SectionSpec("diagnostic", "Held-out triphones", listings.diagnostic, "trisynth diagnose has not been run."),
        _SectionSpec("trajectories", "Trajectories", speech.fits, "No speech has been synthesised or fitted."),
        _SectionSpec("spectrograms", "Real and synthetic speech", spectrograms, "No speech has been synthesised."),
        _SectionSpec("pseudo", "Pseudo-utterances", pseudo.distributions, "None have been sampled."),
        _SectionSpec(
            "dose", "Error against dose", errors.dose, "No model that was trained on synthetic speech has been scored."
        ),
        _SectionSpec("contexts", "Errors by triphone", errors.contexts, "There are no two arms to compare."),
        _SectionSpec("tables", "The papers' experiments", listings.paper_tables),
        _SectionSpec("skipped", "Skipped utterances", listings.skipped_utterances),
        _SectionSpec("settings", "Settings", listings.settings),
    )


def _section_parts(spec: _SectionSpec, work: Work) -> list[str]:
    try:
        parts = list(spec.parts(work))
    except TrisynthError as error:
        # People delete archives to save space, and the scores are still worth a report.
        log.warning("the section '%s' is left empty: %s", spec.title, error)
        # The error has paths, which the page may not name.
        return [html.paragraph("This cannot be shown: a file is missing or damaged. trisynth report names it.", "note")]
    if not parts and spec.if_empty:
        return [html.paragraph(spec.if_empty, "note")]
    return parts


def make_report(work: Work, clips: Clips) -> str:
    """The text of the HTML file, whose audio is added to `clips`. A section that cannot be made spoils no other."""
    verdict = errors.verdict(errors.read_rows(work))
    sections = []
    for spec in _sections(clips):
        if parts := _section_parts(spec, work):
            sections.append(html.Section(spec.anchor, spec.title, parts))
    return html.page(work.path.name, verdict, sections)
