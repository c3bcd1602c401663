"""OpenFst files, through kaldifst."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TypeAlias

import kaldifst

from utils_py.errors import TrisynthError

Fst: TypeAlias = kaldifst.StdVectorFst
# Source, target, input label, output label, cost.
Arc = tuple[int, int, int, int, float]

_HEADER = b"\xd6\xfd\xb2\x7e\x06\0\0\0vector\x08\0\0\0standard"


def build_fst(arcs: Iterable[Arc], finals: Mapping[int, float]) -> Fst:
    """State 0 is the start, and the source of the first arc."""
    lines = [f"{source} {target} {read} {written} {cost:.7g}" for source, target, read, written, cost in arcs]
    lines += [f"{state} {cost:.7g}" for state, cost in finals.items()]
    return kaldifst.compile("\n".join(lines) + "\n", keep_state_numbering=True)


def fst_arcs(fst: Fst) -> tuple[list[Arc], dict[int, float]]:
    """The arcs, those of the start state first, and the cost of each final state."""
    arcs, finals = [], {}
    for state in sorted(range(fst.num_states), key=lambda state: state != fst.start):
        for arc in kaldifst.ArcIterator(fst, state):
            arcs.append((state, arc.nextstate, arc.ilabel, arc.olabel, arc.weight.value))
        if (cost := fst.final(state).value) != float("inf"):
            finals[state] = cost
    return arcs, finals


def read_fst(path: Path) -> Fst:
    fst = None
    if path.is_file():
        with path.open("rb") as file:
            if file.read(len(_HEADER)) == _HEADER:
                fst = Fst.read(str(path))
    if fst is None:
        raise TrisynthError(f"{path}: missing, truncated, or not a vector FST. Make the lang dir again.")
    return fst


def write_fst(path: Path, fst: Fst) -> None:
    if not fst.write(str(path)):
        raise TrisynthError(f"{path}: cannot be written. The disk may be full: free some space and run again.")
