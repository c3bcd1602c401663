"""OpenFst files, through kaldifst."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TypeAlias

import kaldifst

from utils_py.errors import TrisynthError
from utils_py.io.location import native_name

Fst: TypeAlias = kaldifst.StdVectorFst
# Source, target, input label, output label, cost.
Arc = tuple[int, int, int, int, float]

# OpenFst's magic number, then the FST type and the arc type, each after its length.
VECTOR_FST_HEADER = b"\xd6\xfd\xb2\x7e\x06\0\0\0vector\x08\0\0\0standard"


def build_fst(arcs: Iterable[Arc], finals: Mapping[int, float]) -> Fst:
    """An FST from its arcs and the cost of each final state. The first arc must leave state 0, the start."""
    lines = [f"{source} {target} {ilabel} {olabel} {cost:.7g}" for source, target, ilabel, olabel, cost in arcs]
    lines += [f"{state} {cost:.7g}" for state, cost in finals.items()]
    return kaldifst.compile("\n".join(lines) + "\n", keep_state_numbering=True)


def fst_arcs(fst: Fst) -> tuple[list[Arc], dict[int, float]]:
    """The arcs, those of the start state first, and the cost of each final state."""
    arcs = []
    finals = {}
    for state in sorted(range(fst.num_states), key=lambda state: state != fst.start):
        for arc in kaldifst.ArcIterator(fst, state):
            arcs.append((state, arc.nextstate, arc.ilabel, arc.olabel, arc.weight.value))
        final_cost = fst.final(state).value
        if final_cost != math.inf:
            finals[state] = final_cost
    return arcs, finals


def _has_vector_fst_header(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(VECTOR_FST_HEADER)) == VECTOR_FST_HEADER


def read_fst(path: Path) -> Fst:
    """Read a vector FST with standard arcs, such as L.fst. A file of any other type never reaches OpenFst."""
    fst = Fst.read(native_name(path)) if _has_vector_fst_header(path) else None
    if fst is None:
        raise TrisynthError(f"{path}: missing, truncated, or not a vector FST. Make the lang dir again.")
    return fst


def drop_symbol_tables(path: Path) -> None:
    """Write a vector FST again without its symbol tables, if it has any. Each is named for the file it came from."""
    if not _has_vector_fst_header(path):
        return
    fst = read_fst(path)
    if fst.input_symbols is not None or fst.output_symbols is not None:
        fst.input_symbols = fst.output_symbols = None
        write_fst(path, fst)


def write_fst(path: Path, fst: Fst) -> None:
    if not fst.write(str(path)):
        raise TrisynthError(f"{path}: cannot be written. The disk may be full: free some space and run again.")
