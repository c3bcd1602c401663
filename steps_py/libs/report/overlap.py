"""The report's section on what training shared with dev and test."""

from __future__ import annotations

from collections.abc import Iterator

from steps_py.libs.held_out.overlap import Overlap
from steps_py.libs.report import html
from steps_py.libs.report.work import Work


def left_out(work: Work) -> Iterator[str]:
    outputs = work.made_by("remove-overlap", "import")
    sentences = dict.fromkeys(sentence for output in outputs for sentence in Overlap.read(output.path).sentences())
    yield from map(html.paragraph, sentences)
