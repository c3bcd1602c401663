"""The questions that a tree may ask at each place of its window, and Kaldi's questions.qst."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from utils_py.io.archive import write_object
from utils_py.io.stream import Writer
from utils_py.lang.langdir import Lang
from utils_py.model.tree import PDF_CLASS

# By the key of a tree's question, which is PDF_CLASS or a place in the window: the sets of values to ask about.
Questions = Mapping[int, Sequence[frozenset[int]]]

# Kaldi's RefineClustersOptions. No rounds of refinement, which would move single phones out of their categories.
_REFINE_ITERATIONS = 0
_REFINE_TOP_N = 2


def window_questions(lang: Lang, width: int, centre: int, learnt: Iterable[frozenset[int]] = ()) -> Questions:
    """The distinct sets of phones to ask about at each place of a window: those in `learnt`, then the lang dir's.

    The lang dir's categories, if it has any, replace all others about the neighbours.
    """
    listed = lang.phone_sets("sets") + lang.phone_sets("extra_questions")
    general = [*learnt, *map(frozenset, listed)]
    left = right = general
    if lang.side_questions:
        left_sets, right_sets = lang.side_questions
        left = [frozenset(phones) for phones in left_sets]
        right = [frozenset(phones) for phones in right_sets]
    by_place = [left] * centre + [general] + [right] * (width - centre - 1)
    return {key: list(dict.fromkeys(phone_sets)) for key, phone_sets in enumerate(by_place)}


def write_qst(path: Path, lang: Lang, width: int, centre: int) -> None:
    """Write questions for Kaldi's build-tree. Unlike compile-questions, this can give each side different ones."""
    num_pdf_classes = max(lang.topology.num_pdf_classes(phone) for phone in lang.topology.hmms)
    questions = {
        PDF_CLASS: [frozenset(range(end)) for end in range(1, num_pdf_classes)],
        **window_questions(lang, width, centre),
    }
    write_object(path, lambda writer: _write_questions(writer, questions))


def _write_questions(writer: Writer, questions: Questions) -> None:
    writer.token("<Questions>")
    for key, value_sets in questions.items():
        writer.token("<Key>")
        writer.integer(key)
        writer.token("<QuestionsForKey>")
        writer.integer(len(value_sets))
        for values in value_sets:
            writer.integer_list(sorted(values))
        writer.token("<RefineClustersOptions>")
        writer.integer(_REFINE_ITERATIONS, _REFINE_TOP_N)
        writer.token("</RefineClustersOptions>", "</QuestionsForKey>")
    writer.token("</Questions>")
