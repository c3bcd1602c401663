"""The questions that a tree may ask at each place of its window, and Kaldi's questions.qst."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from utils_py.io.archive import write_object
from utils_py.io.stream import Writer
from utils_py.lang.langdir import Lang
from utils_py.model.tree import PDF_CLASS

# By the key of a tree's question.
Questions = Mapping[int, Sequence[frozenset[int]]]


def window_questions(lang: Lang, width: int, centre: int, learnt: Iterable[frozenset[int]] = ()) -> Questions:
    """Those about the phones. The lang dir's categories, if it has any, replace all others about the neighbours."""
    general = [*learnt, *map(frozenset, lang.phone_sets("sets") + lang.phone_sets("extra_questions"))]
    left, right = [list(map(frozenset, own)) for own in lang.side_questions] or [general] * 2
    return {
        key: list(dict.fromkeys(left if key < centre else right if key > centre else general)) for key in range(width)
    }


def write_qst(path: Path, lang: Lang, width: int, centre: int) -> None:
    classes = max(map(lang.topology.num_pdf_classes, lang.topology.hmms))
    questions = {
        PDF_CLASS: [frozenset(range(last)) for last in range(1, classes)],
        **window_questions(lang, width, centre),
    }

    def write(writer: Writer) -> None:
        writer.token("<Questions>")
        for key, own in questions.items():
            writer.token("<Key>")
            writer.integer(key)
            writer.token("<QuestionsForKey>")
            writer.integer(len(own))
            for members in own:
                writer.integer_list(sorted(members))
            # No rounds of refinement, which would move single phones out of their categories.
            writer.token("<RefineClustersOptions>")
            writer.integer(0, 2)
            writer.token("</RefineClustersOptions>", "</QuestionsForKey>")
        writer.token("</Questions>")

    write_object(path, write)
