"""Lattice dirs, as steps/align_fmllr_lats.sh writes them: lat.N.gz and num_jobs, beside the model."""

from __future__ import annotations

import math
import struct
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from utils_py.io.archive import read_archive
from utils_py.io.lazy import DiskBackedDict
from utils_py.io.stream import Reader

_FST_MAGIC = 2125659606
_FST_TYPE = b"vector"
# OpenFst's names for the arcs of Kaldi's CompactLattice, and of its Lattice.
_COMPACT_ARCS = b"compactlattice44"
_PLAIN_ARCS = b"lattice4"
# Version, flags, properties, start state, states, arcs.
_HEADER = struct.Struct("<iiQqqq")
_VERSION = 2
_EXPANDED_AND_MUTABLE = 0b11
# The scale with which Kaldi's scripts align.
_ACOUSTIC_SCALE = 0.1
# The final weight of a state counts as an arc to this one.
_END = -1


class _Arc(NamedTuple):
    target: int
    cost: float
    # One for each frame.
    transition_ids: tuple[int, ...]


# The arcs that leave each state.
_Arcs = dict[int, list[_Arc]]


@dataclass(frozen=True)
class Lattice:
    """One utterance's lattice."""

    # As it stands in an archive, after the key.
    content: bytes
    # (frames,), the transition ids on its best path. Empty if no path reaches a final state.
    alignment: np.ndarray

    @classmethod
    def read(cls, reader: Reader) -> Lattice:
        first_byte = reader.position
        is_text = reader.buffer[first_byte : first_byte + 1].isspace()
        start, arcs = _read_text(reader) if is_text else _read_binary(reader)
        try:
            alignment = _best_path(start, arcs)
        except CycleError:
            raise reader.error("expected a lattice, but found a graph with a cycle") from None
        return cls(reader.buffer[first_byte : reader.position], alignment)

    @classmethod
    def of_alignment(cls, alignment: np.ndarray) -> Lattice:
        """A lattice with this one path, on a single arc, at no cost and without words."""
        header = struct.pack("<i", _FST_MAGIC) + _string(_FST_TYPE) + _string(_COMPACT_ARCS)
        header += _HEADER.pack(_VERSION, 0, _EXPANDED_AND_MUTABLE, 0, 2, 1)
        arc = struct.pack("<ii", 0, 0) + _compact_weight(0, alignment) + struct.pack("<i", 1)
        first_state = _compact_weight(math.inf, alignment[:0]) + struct.pack("<q", 1) + arc
        final_state = _compact_weight(0, alignment[:0]) + struct.pack("<q", 0)
        return cls(header + first_state + final_state, alignment)


def read_lattices(files: Iterable[Path]) -> Mapping[str, Lattice]:
    """The lattices of these archives, by utterance."""
    return DiskBackedDict(entry for file in files for entry in read_archive(file, Lattice.read))


def _string(text: bytes) -> bytes:
    return struct.pack("<i", len(text)) + text


def _compact_weight(cost: float, transition_ids: np.ndarray) -> bytes:
    return struct.pack("<ffi", cost, cost, len(transition_ids)) + transition_ids.astype("<i4").tobytes()


def _unpack(reader: Reader, layout: str) -> tuple:
    return struct.unpack(layout, reader.take(struct.calcsize(layout)))


def _read_count(reader: Reader, layout: str = "<i") -> int:
    """A number of things that follow, each of which takes a byte at least."""
    (count,) = _unpack(reader, layout)
    if not 0 <= count <= len(reader.buffer) - reader.position:
        raise reader.error(f"a lattice claims a size of {count:,}, which the file cannot hold")
    return int(count)


def _read_binary(reader: Reader) -> tuple[int, _Arcs]:
    """The start state, and the arcs."""
    if _unpack(reader, "<i") != (_FST_MAGIC,):
        raise reader.error("expected a lattice")
    fst_type = reader.take(_read_count(reader))
    arc_type = reader.take(_read_count(reader))
    _, flags, _, start, num_states, _ = _HEADER.unpack(reader.take(_HEADER.size))
    if fst_type != _FST_TYPE or arc_type not in (_COMPACT_ARCS, _PLAIN_ARCS) or flags or num_states < 0:
        raise reader.error("expected a lattice, but found another kind of FST")
    return start, {state: _read_state(reader, arc_type == _COMPACT_ARCS) for state in range(num_states)}


def _read_weight(reader: Reader, is_compact: bool) -> tuple[float, tuple[int, ...]]:
    graph_cost, acoustic_cost = _unpack(reader, "<ff")
    transition_ids = _unpack(reader, f"<{_read_count(reader)}i") if is_compact else ()
    return graph_cost + _ACOUSTIC_SCALE * acoustic_cost, transition_ids


def _read_state(reader: Reader, is_compact: bool) -> list[_Arc]:
    arcs = [_Arc(_END, *_read_weight(reader, is_compact))]
    for _ in range(_read_count(reader, "<q")):
        input_label, _word = _unpack(reader, "<ii")
        cost, transition_ids = _read_weight(reader, is_compact)
        if input_label and not is_compact:
            transition_ids = (input_label,)
        (target,) = _unpack(reader, "<i")
        arcs.append(_Arc(target, cost, transition_ids))
    return arcs


def _read_text(reader: Reader) -> tuple[int, _Arcs]:
    """The start state, and the arcs. An empty line ends the lattice."""
    end = reader.buffer.find(b"\n\n", reader.position)
    if end < 0:
        raise reader.error("expected an empty line after a lattice")
    arcs: _Arcs = {}
    for line in reader.take(end + 2 - reader.position).strip().splitlines():
        try:
            state, arc = _parse_arc(line.split())
        except (ValueError, OverflowError):
            raise reader.error("expected an arc or a final state on each line of a lattice") from None
        arcs.setdefault(state, []).append(arc)
    return next(iter(arcs), _END), arcs


def _parse_arc(fields: list[bytes]) -> tuple[int, _Arc]:
    """From '<state> [<target> [<transition-id>] <word>] [<graph-cost>,<acoustic-cost>[,<id>_<id>...]]'."""
    weight = fields.pop() if fields and b"," in fields[-1] else b"0,0"
    graph_cost, acoustic_cost, *joined_ids = weight.split(b",")
    state, *others = map(int, fields)
    ids = others[1:-1] + [int(text) for text in b"".join(joined_ids).split(b"_") if text]
    cost = float(graph_cost) + _ACOUSTIC_SCALE * float(acoustic_cost)
    transition_ids = tuple(np.array([number for number in ids if number], np.int32).tolist())
    return state, _Arc(others[0] if others else _END, cost, transition_ids)


def _best_path(start: int, arcs: _Arcs) -> np.ndarray:
    """The transition ids on the cheapest path from `start` to a final state."""
    cost_to_end = defaultdict(lambda: math.inf, {_END: 0.0})
    best_arc: dict[int, _Arc] = {}
    successors = {state: {arc.target for arc in leaving} for state, leaving in arcs.items()}
    for state in TopologicalSorter(successors).static_order():
        for arc in arcs.get(state, ()):
            cost = arc.cost + cost_to_end[arc.target]
            if cost < cost_to_end[state]:
                cost_to_end[state] = cost
                best_arc[state] = arc

    transition_ids: list[int] = []
    state = start
    while state in best_arc:
        transition_ids += best_arc[state].transition_ids
        state = best_arc[state].target
    return np.array(transition_ids, np.int32)
