"""Putting the report together from its sections."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from steps_py.libs.experiment.summary import Summary
from steps_py.libs.report import alignments, coverage, errors, html, listings, lookup, overlap, pseudo, speech, units
from steps_py.libs.report.clips import Clips
from steps_py.libs.report.corrections import Corrections
from steps_py.libs.report.work import Work
from utils_py.errors import TrisynthError, log

# The anchors of the sections that a report on one dir leaves out.
_OF_A_WHOLE_RECIPE = ("results", "contexts", "tables")


class _SectionSpec(NamedTuple):
    anchor: str
    title: str
    # Yields the section's HTML, or nothing if the work dir lacks what it shows.
    parts: Callable[[Work], Iterator[str]]


def _sections_for_recordings(corrections: Corrections) -> tuple[_SectionSpec, ...]:
    return (
        _SectionSpec("sentences", "What it gets wrong", corrections.sentences),
        _SectionSpec("speakers", "Errors by speaker", corrections.speakers),
        _SectionSpec("letters", "Errors by letter", corrections.letters),
        _SectionSpec("doubtful", "Doubtful transcripts", corrections.doubts),
        _SectionSpec("next", "What to correct next", corrections.next_recordings),
    )


def _sections(clips: Clips, asked: Sequence[str]) -> tuple[_SectionSpec, ...]:
    spectrograms = partial(speech.spectrograms, clips)
    return (
        _SectionSpec("results", "Results", errors.results),
        _SectionSpec("lookup", "Look up a word or a triphone", partial(lookup.look_up, clips, asked)),
        _SectionSpec("overlap", "Overlap with dev and test", overlap.left_out),
        _SectionSpec("alignments", "Alignments", alignments.health),
        _SectionSpec("coverage", "Coverage", coverage.coverage),
        _SectionSpec("units", "Joins, and real phones left out", units.summary),
        _SectionSpec("diagnostic", "Held-out triphones", listings.diagnostic),
        _SectionSpec("trajectories", "Trajectories", speech.fits),
        _SectionSpec("spectrograms", "Real and synthetic speech", spectrograms),
        _SectionSpec("pseudo", "Pseudo-utterances", pseudo.distributions),
        _SectionSpec("dose", "Error against dose", errors.dose),
        _SectionSpec("contexts", "Errors by triphone", errors.contexts),
        _SectionSpec("tables", "The papers' experiments", listings.paper_tables),
        _SectionSpec("skipped", "Skipped utterances", listings.skipped_utterances),
        _SectionSpec("settings", "Settings", listings.settings),
    )


def _section_parts(spec: _SectionSpec, work: Work) -> list[str]:
    try:
        return list(spec.parts(work))
    except TrisynthError as error:
        # People delete archives to save space, and the scores are still worth a report.
        log.warning("the section '%s' is left empty: %s", spec.title, error)
        # The error has paths, which the page may not name.
        return [html.paragraph("This cannot be shown: a file is missing or damaged. trisynth report names it.", "note")]


def _what_was_made(work: Work) -> str:
    """The first sentence of a report that has no results."""
    names = dict.fromkeys(map(work.name, [*work.synthetic.values(), *work.made_by("sample-pseudo")]))
    made = f"The synthetic speech of {' and '.join(names)}." if names else "No speech has been synthesised."
    return made if work.subject else f"{made} trisynth has scored no model here."


def make_report(work: Work, clips: Clips, asked: Sequence[str] = ()) -> str:
    """The text of the HTML file, whose audio is added to `clips`. A section that cannot be made spoils no other.

    asked: words and triphones whose examples it must have.
    """
    rows = [] if work.subject else errors.read_rows(work)
    summary = None if work.subject else Summary.read(work.path)
    first = _sections_for_recordings(Corrections(work, clips, summary)) if summary else ()
    sections = []
    for spec in (*first, *_sections(clips, asked)):
        if work.subject and spec.anchor in _OF_A_WHOLE_RECIPE:
            continue
        if parts := _section_parts(spec, work):
            sections.append(html.Section(spec.anchor, spec.title, parts))
    opening = summary.lines if summary else [errors.verdict(rows) if rows else _what_was_made(work)]
    return html.page((work.subject or work).path.name, opening, sections)
