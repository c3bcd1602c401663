"""Giving a model's phones their places in the word, from which Kaldi's lattice tools find word times.

Each phone becomes five that share its pdfs, so the network stays as it is.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from utils_py.io.fst import read_fst
from utils_py.io.fst_arrays import FstArrays
from utils_py.io.textfile import read_words
from utils_py.lang.langdir import Lang
from utils_py.lang.topology import Topology
from utils_py.model.transitions import TransitionModel
from utils_py.model.tree import PDF_CLASS, Node, Split, Table, Tree

# As phones/word_boundary.int names them.
_PLACES = ("internal", "begin", "end", "singleton", "nonword")
_PLACE_OF_SUFFIX = dict(zip(("_I", "_B", "_E", "_S"), _PLACES, strict=False))


@dataclass(frozen=True)
class PlacedModel:
    """What a decoding graph is built from, but for the grammar. `places` has each phone's place in its word."""

    tree: Tree
    transitions: TransitionModel
    # L_disambig.fst, and the ids of its disambiguation symbols.
    lexicon: FstArrays
    disambig: list[int]
    places: dict[int, str]
    silences: list[int]

    @classmethod
    def of(cls, tree: Tree, transitions: TransitionModel, lang: Lang) -> PlacedModel:
        lexicon = FstArrays.of(read_fst(lang.path / "L_disambig.fst"))
        disambig = list(map(int, read_words(lang.path / "phones/disambig.int")))
        if lang.position_dependent:
            places = {phone: _PLACE_OF_SUFFIX.get(name[-2:], "nonword") for phone, name in lang.phone_names.items()}
            return cls(tree, transitions, lexicon, disambig, places, sorted(lang.silences))
        return cls(
            replace(tree, root=_placed_node(tree.root)),
            _placed_transitions(transitions),
            _placed_lexicon(lexicon, lang),
            [_variants(symbol)[0] for symbol in disambig],
            {new: place for phone in lang.phone_names for new, place in zip(_variants(phone), _PLACES, strict=True)},
            [new for phone in sorted(lang.silences) for new in _variants(phone)],
        )


def _variants(phone: int) -> range:
    """The new ids of a phone, in the order of _PLACES. 0 stands for no phone, and stays."""
    return range(len(_PLACES) * (phone - 1) + 1, len(_PLACES) * phone + 1) if phone else range(1)


def _placed_node(node: Node) -> Node:
    if isinstance(node, Split):
        members = node.members
        if node.key != PDF_CLASS:
            members = frozenset(new for phone in members for new in _variants(phone))
        return Split(node.key, members, _placed_node(node.yes), _placed_node(node.no))
    if isinstance(node, Table):
        children = list(map(_placed_node, node.children))
        if node.key != PDF_CLASS:
            children = [child for phone, child in enumerate(children) for _ in _variants(phone)]
        return Table(node.key, tuple(children))
    return node


def _placed_transitions(old: TransitionModel) -> TransitionModel:
    hmms = {new: hmm for phone, hmm in old.topology.hmms.items() for new in _variants(phone)}
    sources = {(new, *state[1:]): state for state in old.states for new in _variants(state[0])}
    states = tuple(sorted(sources))
    first_ids = [old.first_id[sources[state]] for state in states]
    ids = [first + arc for first in first_ids for arc in range(old.ids.fan_out[first])]
    return TransitionModel(Topology(hmms), states, old.log_probs[[0, *ids]])


def _placed_lexicon(lexicon: FstArrays, lang: Lang) -> FstArrays:
    """In a lexicon of Kaldi's, each word is a chain of arcs, and the first has the word as its output."""
    arcs = lexicon.arcs.copy()
    labels = arcs["ilabel"]  # (arcs,), like the arrays below
    is_phone = np.isin(labels, list(lang.phone_names))
    begins = arcs["olabel"] != 0
    is_pause = (labels == lang.optional_silence) & ~begins
    goes_on = is_phone & ~begins & ~is_pause
    ends = ~np.isin(arcs["target"], lexicon.sources[goes_on])
    place = np.where(is_pause, _PLACES.index("nonword"), (begins + 2 * ends) * is_phone)
    arcs["ilabel"] = np.where(labels, len(_PLACES) * (labels - 1) + 1 + place, 0)
    return replace(lexicon, arcs=arcs)
