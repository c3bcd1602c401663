"""The triphone paper's garbage phone, which fills the gaps between synthetic triphones.

Kaldi takes a phone's context from its neighbours, so the garbage on each side of a triphone has to say which phone it
stands for. Each speech phone therefore gets a twin. Every question treats the two alike, and all twins share one pdf.
"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from utils_py.errors import TrisynthError
from utils_py.lang.dictdir import Entry
from utils_py.lang.langdir import Lang
from utils_py.lang.prepare import LangOptions, PhoneTable, write_lang_of, write_phone_lines
from utils_py.lang.topology import Topology
from utils_py.model.gmm import GmmSet
from utils_py.model.modeldir import GmmHmm
from utils_py.model.transitions import TransitionModel
from utils_py.model.tree import PDF_CLASS, Node, Split, Table, Tree


def phone_word(phone: str) -> str:
    """The word that is this phone alone."""
    return f"<phone:{phone}>"


def write_garbage_lang(lang: Lang, path: Path) -> None:
    table = PhoneTable.of(lang)
    twins = {phone: f"{phone}_G" for phone in table.hmms if phone not in table.silences}
    if lang.position_dependent:
        raise TrisynthError(
            f"{lang.path}: has word-position marks, which bare triphones cannot have. "
            "Make the lang dir with --position-dependent-phones false."
        )
    new = [Entry(phone_word(phone), (phone,)) for phone in (*twins, *twins.values())]
    if taken := [twin for twin in twins.values() if twin in table.hmms] + [e.word for e in new if e.word in lang.words]:
        raise TrisynthError(f"{lang.path}: already has {taken[0]}. Pass a lang dir without garbage, or rename it.")

    def with_twins(lines: list[list[str]]) -> list[list[str]]:
        return [line + [twins[phone] for phone in line if phone in twins] for line in lines]

    extended = replace(
        table,
        hmms=table.hmms | {twin: table.hmms[phone] for phone, twin in twins.items()},
        sets=with_twins(table.sets),
        roots=[*table.roots, ("shared not-split", list(twins.values()))],
        questions=with_twins(table.questions),
    )
    entries = [Entry(word, lang.spell(phones)) for word, ways in lang.lexicon.items() for phones in ways]
    phones = write_lang_of(extended, entries + new, lang.oov, LangOptions().sil_prob, path)
    write_phone_lines(path, "garbage", list(twins.items()), phones)


def _pruned(node: Node, centre: int, possible: frozenset[int], kept: frozenset[int], pdfs: dict[int, int]) -> Node:
    """The part of a tree that the `possible` centre phones reach. Its pdfs are numbered anew, in `pdfs`."""
    if node is None or not possible:
        return None
    if isinstance(node, int):
        return pdfs.setdefault(node, len(pdfs))
    if isinstance(node, Table):
        values = range(len(node.children) if node.key == PDF_CLASS else min(len(node.children), max(kept) + 1))
        reached = [possible & {value} if node.key == centre else possible for value in values]
        return Table(node.key, tuple(_pruned(node.children[v], centre, reached[v], kept, pdfs) for v in values))
    sides = (possible & node.members, possible - node.members) if node.key == centre else (possible, possible)
    yes, no = (_pruned(child, centre, own, kept, pdfs) for child, own in zip((node.yes, node.no), sides, strict=True))
    if not all(sides):
        return yes if sides[0] else no
    return Split(node.key, node.members if node.key == PDF_CLASS else node.members & (kept | {0}), yes, no)


def without_garbage(model: GmmHmm, topology: Topology) -> GmmHmm:
    """The model for the phones of `topology` alone, which keep their pdfs and transitions."""
    kept, pdfs, old = frozenset(topology.hmms), dict[int, int](), model.transitions
    tree = Tree(model.tree.width, model.tree.centre, _pruned(model.tree.root, model.tree.centre, kept, kept, pdfs))
    fresh, was = TransitionModel.for_tree(topology, tree), list(pdfs)
    ids = [
        old.first_id[phone, state, was[pdf], was[pdf]] + arc
        for phone, state, pdf, _ in fresh.states
        for arc in range(len(topology.hmms[phone][state].arcs))
    ]
    gmms, unadapted = (own and GmmSet([own.pdfs[pdf] for pdf in was]) for own in (model.gmms, model.unadapted))
    assert gmms is not None
    return GmmHmm(tree, fresh.with_log_probs(old.log_probs[np.array([0, *ids])]), gmms, model.pipeline, unadapted)
