"""Biphones, diphones and bi-diphones, in the phones of an ordinary lang dir.

Kaldi gives each phone an HMM, and lets a tree choose its pdfs from the phones around it. So the diphone a~b is the HMM
of b after a, moved back by half a phone, under one root for all speech. Lexicons and transcripts stay as they are.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from steps_py.libs.context.diphones import longest_halves
from steps_py.libs.hmm.aligner import Aligner
from steps_py.libs.hmm.context_hmms import ContextHmms, convert_alignment
from steps_py.libs.hmm.graphs import timed_graph
from steps_py.libs.numeric.runs import frame_offsets
from utils_py.io.textfile import write_json, write_lines
from utils_py.lang.langdir import UNITS, UNITS_FILE, UNITS_FORMAT, Lang, copy_lang
from utils_py.lang.prepare import PhoneTable, write_phone_list, write_questions, write_roots
from utils_py.model.gmm import DiagGmm, GmmSet
from utils_py.model.transitions import TransitionModel
from utils_py.model.tree import PDF_CLASS, Table, Tree

_NAMES = {"left-biphone": "{0}-{1}", "right-biphone": "{0}+{1}", "diphone": "{0}~{1}", "bi-diphone": "{0}~{1}-{1}~{2}"}
KINDS = tuple(_NAMES)


def write_units_lang(lang: Lang, kind: str, questions: Iterable[frozenset[int]], path: Path) -> Lang:
    """A transition question is one of `questions` about a unit's start, and then one about its end."""
    copy_lang(lang.path, path)
    write_json(path / UNITS_FILE, *UNITS_FORMAT, {"kind": kind})
    write_lines(path / "context_opts", ["--context-width={} --central-position={}".format(*UNITS[kind])])
    if (new := Lang.read(path)).has_transition_units:
        table = PhoneTable.of(lang)
        speech = [phone for phone in table.hmms if phone not in table.silences]
        write_roots(
            path,
            [*(root for root in table.roots if root[1][0] in table.silences), ("shared split", speech)],
            lang.phones,
        )
        write_phone_list(path, "context_indep", [lang.phone_names[p] for p in sorted(new.context_free)], lang.phones)
        write_questions(path, "extra", [*lang.phone_sets("extra_questions"), *questions], lang)
    return new


def unit_names(phones: Sequence[int], lang: Lang) -> list[str]:
    """In the paper's notation, one for each phone. One whose model has no context keeps its own name."""
    width, centre = UNITS[lang.units]
    padded = [lang.pause] * centre + list(lang.spell(phones)) + [lang.pause] * (width - 1 - centre)
    return [
        lang.base[phone]
        if phone in lang.context_free or (lang.has_transition_units and not at)
        else _NAMES[lang.units].format(*padded[at : at + width])
        for at, phone in enumerate(phones)
    ]


@dataclass(frozen=True)
class Shifter:
    """Moves alignments from phones to transitions. Phone boundaries come to lie in the middle of the second state."""

    hmms: ContextHmms
    lang: Lang
    seconds_per_frame: float

    @cached_property
    def _tools(self) -> tuple[ContextHmms, Aligner]:
        """A model whose one feature is the wanted state. Its search finds the nearest path that the HMMs allow."""
        topology = self.hmms.transitions.topology
        classes = range(max(map(topology.num_pdf_classes, topology.hmms)))
        tree = Tree(1, 0, Table(PDF_CLASS, tuple(classes)))
        transitions = TransitionModel.for_tree(topology, tree)
        gmms = GmmSet([DiagGmm(np.ones(1), np.array([[own + 0.5]]), np.array([[0.01]])) for own in classes])
        return ContextHmms(tree, transitions), Aligner(transitions, gmms)

    def __call__(self, alignment: np.ndarray) -> np.ndarray | None:
        (plain, aligner), topology = self._tools, self.hmms.transitions.topology
        phones, lengths = self.hmms.transitions.phone_runs(alignment)
        edges, least = np.cumsum([0, *lengths]), np.cumsum([0, *map(topology.min_frames, phones.tolist())])
        late = np.minimum(
            lengths - lengths // 2,
            longest_halves(self.lang.spell(phones), self.lang.speech_phones, self.seconds_per_frame),
        )
        # Each unit keeps the frames that its HMM needs.
        spare = np.maximum.accumulate(
            np.clip([0, *(edges[1:] - late)[:-1], edges[-1]] - least, 0, edges[-1] - least[-1])
        )
        starts, sizes = (least + spare)[:-1], np.diff(least + spare)
        states = np.array([topology.num_pdf_classes(phone) for phone in phones.tolist()])
        time, boundary, size, count = (
            frame_offsets(sizes) + 0.5,
            *(np.repeat(own, sizes) for own in (np.clip(edges[:-1] - starts, 0.1, sizes - 0.1), sizes, states)),
        )
        middle = np.minimum(1.5, count / 2)
        wanted = np.where(
            time < boundary, middle * time / boundary, count - (count - middle) * (size - time) / (size - boundary)
        )
        found = aligner.align(timed_graph(plain, phones.tolist(), sizes), wanted[:, None], [np.inf])
        return None if found is None else convert_alignment(found, plain.transitions, self.hmms)
