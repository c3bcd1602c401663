"""Biphones, diphones and bi-diphones, in the phones of an ordinary lang dir (Dobrišek et al., sections 3 and 4).

Kaldi gives each phone an HMM, and lets a tree choose its pdfs from the phones around it. So the diphone a~b is the HMM
of b after a, moved back by half a phone, under one root for all speech. Lexicons and transcripts stay as they are.
The paper is "Acoustical modelling of phone transitions: biphones and diphones - what are the differences?".
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from steps_py.libs.context.diphones import max_half_frames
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

# How each kind of unit is named after the phones in its context window.
_NAME_FORMATS = {
    "left-biphone": "{0}-{1}",
    "right-biphone": "{0}+{1}",
    "diphone": "{0}~{1}",
    "bi-diphone": "{0}~{1}-{1}~{2}",
}
KINDS = tuple(_NAME_FORMATS)

# A position in an HMM is counted in states: state s covers s to s + 1. So this is the middle of the second state.
_BOUNDARY_POSITION = 1.5
_POSITION_VARIANCE = 0.01
# A phone boundary stays this far inside its unit, so that neither side has a length of zero to divide by.
_BOUNDARY_MARGIN_FRAMES = 0.1


def write_units_lang(lang: Lang, kind: str, questions: Iterable[frozenset[int]], path: Path) -> Lang:
    """Write a copy of the lang dir for one of KINDS, and return it.

    `questions` are sets of phone ids. For diphones and bi-diphones they join the extra questions: a tree asks about a
    transition with one of them about the unit's start, and then one about its end.
    """
    copy_lang(lang.path, path)
    write_json(path / UNITS_FILE, *UNITS_FORMAT, {"kind": kind})
    width, centre = UNITS[kind]
    write_lines(path / "context_opts", [f"--context-width={width} --central-position={centre}"])
    units_lang = Lang.read(path)
    if units_lang.has_transition_units:
        write_roots(path, _transition_roots(PhoneTable.of(lang)), lang.phones)
        context_free = [lang.phone_names[phone] for phone in sorted(units_lang.context_free)]
        write_phone_list(path, "context_indep", context_free, lang.phones)
        write_questions(path, "extra", [*lang.phone_sets("extra_questions"), *questions], lang)
    return units_lang


def _transition_roots(table: PhoneTable) -> list[tuple[str, list[str]]]:
    """Silences keep their roots. All speech shares one, so that a state can be tied across either phone."""
    silence_roots = [(sharing, phones) for sharing, phones in table.roots if phones[0] in table.silences]
    speech = [phone for phone in table.hmms if phone not in table.silences]
    return [*silence_roots, ("shared split", speech)]


def unit_names(phones: Sequence[int], lang: Lang) -> list[str]:
    """The unit for each phone id, in the notation of Dobrišek et al., Table 1. One without context keeps its name."""
    width, centre = UNITS[lang.units]
    left_padding = [lang.pause] * centre
    right_padding = [lang.pause] * (width - 1 - centre)
    padded = [*left_padding, *lang.spell(phones), *right_padding]
    names = []
    for index, phone in enumerate(phones):
        # No transition leads into an utterance's first phone.
        if phone in lang.context_free or (lang.has_transition_units and index == 0):
            names.append(lang.base[phone])
        else:
            names.append(_NAME_FORMATS[lang.units].format(*padded[index : index + width]))
    return names


@dataclass(frozen=True)
class AlignmentShifter:
    """Moves alignments from phones to transitions. Phone boundaries come to lie in the middle of the second state."""

    # The model that the alignments belong to, before and after.
    hmms: ContextHmms
    lang: Lang
    seconds_per_frame: float

    def __call__(self, alignment: np.ndarray) -> np.ndarray | None:
        """Move (frames,) transition ids. None if the HMMs have no path with the units' lengths."""
        phones, phone_lengths = self.hmms.transitions.phone_runs(alignment)
        phone_edges = np.cumsum([0, *phone_lengths])
        unit_edges = self._unit_edges(phones, phone_edges)
        unit_lengths = np.diff(unit_edges)
        topology = self.hmms.transitions.topology
        num_states = np.array([topology.num_pdf_classes(phone) for phone in phones.tolist()])
        positions = _hmm_positions(unit_lengths, phone_edges[:-1] - unit_edges[:-1], num_states)

        position_hmms, aligner = self._position_model
        graph = timed_graph(position_hmms, phones.tolist(), unit_lengths)
        nearest_path = aligner.align(graph, positions[:, None], [np.inf])
        if nearest_path is None:
            return None
        return convert_alignment(nearest_path, position_hmms.transitions, self.hmms)

    def _unit_edges(self, phones: np.ndarray, phone_edges: np.ndarray) -> np.ndarray:
        """Move each boundary back into the middle of the phone before it.

        phones:      (phones,), ids.
        phone_edges: (phones + 1,), the frames at which they start, and then the end. The result is the same for units.
        """
        lengths = np.diff(phone_edges)
        max_half = max_half_frames(self.lang.spell(phones), self.lang.speech_phones, self.seconds_per_frame)
        middles = phone_edges[1:] - np.minimum(lengths - lengths // 2, max_half)
        num_frames = phone_edges[-1]
        ideal_edges = np.array([0, *middles[:-1], num_frames])

        # Each unit keeps the frames that its HMM needs if an edge's lead on its earliest frame never shrinks.
        topology = self.hmms.transitions.topology
        earliest_edges = np.cumsum([0, *map(topology.min_frames, phones.tolist())])
        leads = np.clip(ideal_edges - earliest_edges, 0, num_frames - earliest_edges[-1])
        return earliest_edges + np.maximum.accumulate(leads)

    @cached_property
    def _position_model(self) -> tuple[ContextHmms, Aligner]:
        """A model whose one feature is a position in the HMM. Its search finds the nearest path that the HMMs allow."""
        topology = self.hmms.transitions.topology
        pdf_classes = range(max(map(topology.num_pdf_classes, topology.hmms)))
        tree = Tree(1, 0, Table(PDF_CLASS, tuple(pdf_classes)))
        transitions = TransitionModel.for_tree(topology, tree)
        gmms = [
            DiagGmm(np.ones(1), np.array([[pdf_class + 0.5]]), np.array([[_POSITION_VARIANCE]]))
            for pdf_class in pdf_classes
        ]
        return ContextHmms(tree, transitions), Aligner(transitions, GmmSet(gmms))


def _hmm_positions(unit_lengths: np.ndarray, boundaries: np.ndarray, num_states: np.ndarray) -> np.ndarray:
    """(frames,), how far through its unit's HMM each frame should be: evenly up to the phone boundary, and after it.

    unit_lengths: (units,), in frames.
    boundaries:   (units,), the phone boundary, in frames from the start of the unit.
    num_states:   (units,).
    """
    boundaries = np.clip(boundaries, _BOUNDARY_MARGIN_FRAMES, unit_lengths - _BOUNDARY_MARGIN_FRAMES)
    # From here on, every array is (frames,).
    time = frame_offsets(unit_lengths) + 0.5
    boundary = np.repeat(boundaries, unit_lengths)
    length = np.repeat(unit_lengths, unit_lengths)
    end_position = np.repeat(num_states, unit_lengths)
    boundary_position = np.minimum(_BOUNDARY_POSITION, end_position / 2)
    before = boundary_position * time / boundary
    after = end_position - (end_position - boundary_position) * (length - time) / (length - boundary)
    return np.where(time < boundary, before, after)
