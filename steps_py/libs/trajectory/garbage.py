"""The triphone paper's garbage phone, which fills the gaps between synthetic triphones.

Kaldi takes a phone's context from its neighbours, so the garbage on each side of a triphone has to say which phone it
stands for. Each speech phone therefore gets a twin. Every question treats the two alike, and all twins share one pdf.
"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from utils_py.errors import TrisynthError
from utils_py.lang.langdir import Lang
from utils_py.lang.lexicon import Entry
from utils_py.lang.prepare import LangOptions, PhoneTable, write_lang_from_table, write_phone_lines
from utils_py.lang.topology import Topology
from utils_py.model.gmm import GmmSet
from utils_py.model.modeldir import GmmHmm
from utils_py.model.transitions import TransitionModel
from utils_py.model.tree import PDF_CLASS, Node, Split, Table, Tree

# The phone id that a tree sees beyond the ends of an utterance.
_NO_PHONE = 0


def phone_word(phone: str) -> str:
    """The word that is this phone alone."""
    return f"<phone:{phone}>"


def write_garbage_lang(lang: Lang, path: Path) -> None:
    """Write `lang` with the twins, and a word for each phone and twin (Badenhorst and Davel, section III-C)."""
    table = PhoneTable.of(lang)
    if lang.position_dependent:
        raise TrisynthError(
            f"{lang.path}: has word-position marks, which bare triphones cannot have. "
            "Make the lang dir with --position-dependent-phones false."
        )
    twins = {phone: f"{phone}_G" for phone in table.hmms if phone not in table.silences}
    new_entries = [Entry(phone_word(phone), (phone,)) for phone in (*twins, *twins.values())]
    clashes = [twin for twin in twins.values() if twin in table.hmms]
    clashes += [entry.word for entry in new_entries if entry.word in lang.words]
    if clashes:
        raise TrisynthError(f"{lang.path}: already has {clashes[0]}. Pass a lang dir without garbage, or rename it.")

    def with_twins(phones: list[str]) -> list[str]:
        return phones + [twins[phone] for phone in phones if phone in twins]

    extended_table = replace(
        table,
        hmms=table.hmms | {twin: table.hmms[phone] for phone, twin in twins.items()},
        sets=[with_twins(phones) for phones in table.sets],
        roots=[*table.roots, ("shared not-split", list(twins.values()))],
        questions=[with_twins(phones) for phones in table.questions],
    )
    entries = [Entry(word, lang.spell(ids)) for word, pronunciations in lang.lexicon.items() for ids in pronunciations]
    phone_ids = write_lang_from_table(extended_table, entries + new_entries, lang.oov, LangOptions().sil_prob, path)
    write_phone_lines(path, "garbage", list(twins.items()), phone_ids)


def without_garbage(model: GmmHmm, topology: Topology) -> GmmHmm:
    """The model for the phones of `topology` alone, which keep their Gaussians and transition probabilities."""
    phones = frozenset(topology.hmms)
    pruner = _TreePruner(model.tree.centre, phones)
    tree = Tree(model.tree.width, model.tree.centre, pruner.prune(model.tree.root, phones))
    old_pdfs = list(pruner.new_pdfs)

    transitions = TransitionModel.for_tree(topology, tree)
    # The old id of each new transition. Ids start at 1, and entry 0 is unused.
    old_ids = [0]
    for phone, state, pdf, _ in transitions.states:
        first_id = model.transitions.first_id[phone, state, old_pdfs[pdf], old_pdfs[pdf]]
        old_ids += range(first_id, first_id + len(topology.hmms[phone][state].arcs))
    transitions = transitions.with_log_probs(model.transitions.log_probs[np.array(old_ids)])

    def kept_gmms(gmms: GmmSet) -> GmmSet:
        return GmmSet([gmms.pdfs[pdf] for pdf in old_pdfs])

    unadapted = kept_gmms(model.unadapted) if model.unadapted else None
    return GmmHmm(tree, transitions, kept_gmms(model.gmms), model.pipeline, unadapted)


class _TreePruner:
    """Cuts a tree down to some phones, and numbers the pdfs that are left in the order in which it meets them."""

    def __init__(self, centre_key: int, kept_phones: frozenset[int]) -> None:
        self._centre_key = centre_key
        self._kept_phones = kept_phones
        # By old pdf.
        self.new_pdfs: dict[int, int] = {}

    def prune(self, node: Node, centre_phones: frozenset[int]) -> Node:
        """The part of a subtree that windows with one of these centre phones can reach."""
        if node is None or not centre_phones:
            return None
        if isinstance(node, Table):
            return self._prune_table(node, centre_phones)
        if isinstance(node, Split):
            return self._prune_split(node, centre_phones)
        return self.new_pdfs.setdefault(node, len(self.new_pdfs))

    def _prune_table(self, table: Table, centre_phones: frozenset[int]) -> Table:
        children = table.children
        if table.key != PDF_CLASS:
            children = children[: max(self._kept_phones) + 1]
        pruned = []
        for value, child in enumerate(children):
            reaching = centre_phones & {value} if table.key == self._centre_key else centre_phones
            pruned.append(self.prune(child, reaching))
        return Table(table.key, tuple(pruned))

    def _prune_split(self, split: Split, centre_phones: frozenset[int]) -> Node:
        yes_phones = no_phones = centre_phones
        if split.key == self._centre_key:
            yes_phones = centre_phones & split.members
            no_phones = centre_phones - split.members
        yes = self.prune(split.yes, yes_phones)
        no = self.prune(split.no, no_phones)
        if not no_phones:
            return yes
        if not yes_phones:
            return no

        members = split.members
        if split.key != PDF_CLASS:
            members = members & (self._kept_phones | {_NO_PHONE})
        return Split(split.key, members, yes, no)
