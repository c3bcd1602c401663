"""Whether the dirs of a recorded run are what it would make today, and why not."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from steps_py.driver import Run
from steps_py.libs.rebuilding.recorded import RecordedRun
from utils_py.errors import TrisynthError
from utils_py.inputs.changes import Change
from utils_py.inputs.guards import stale_entry
from utils_py.runtime.records import RECORD, Record, damage

_CHANGES_SHOWN = 5


@dataclass(frozen=True)
class State:
    """Each text is a clause, or empty."""

    # Which files of the dirs are missing or changed.
    damage: str = ""
    # Why the inputs cannot be read.
    obstacle: str = ""
    changes: list[Change] = field(default_factory=list)
    # Why the dirs have to be made again, apart from damage and changes.
    staleness: str = ""

    @classmethod
    def of(cls, recorded: RecordedRun, run: Run, absent: list[Path]) -> State:
        """`run` is the one that `recorded` has entered, and `absent` are its absent_inputs()."""
        harm = damage_of(recorded)
        if absent:
            return cls(harm, f"{recorded.shown(absent[0])} is missing")
        records = {path: Record.read(path) for path in recorded.outputs.values() if (path / RECORD).is_file()}
        try:
            if problem := stale_entry(run.inputs):
                return cls(harm, problem.rstrip("."), staleness="it was made from speech that is gone")
            changes = list(dict.fromkeys(change for record in records.values() for change in run.changes(record)))
            changes.sort(key=lambda change: change.kind != "dangling")
            causes = () if harm or changes else (run.staleness(record, path) for path, record in records.items())
            return cls(harm, "", changes, next(filter(None, causes), ""))
        except TrisynthError as error:
            return cls(harm, str(error).rstrip("."))

    @property
    def is_current(self) -> bool:
        return not (self.damage or self.obstacle or self.changes or self.staleness)

    @property
    def lacks_input(self) -> bool:
        """Whether a dir or a file is not there that the command would read."""
        return bool(self.obstacle) or any(change.kind == "dangling" for change in self.changes)

    @property
    def word(self) -> str:
        if self.lacks_input:
            return "blocked" if self.damage or self.staleness else "unchecked"
        if self.damage:
            return word_for(self.damage)
        return "current" if self.is_current else "stale"

    @property
    def listed_changes(self) -> str:
        clauses = list(dict.fromkeys(change.clause for change in self.changes))
        return ", ".join(clauses[:_CHANGES_SHOWN] + ["and more"] * (len(clauses) > _CHANGES_SHOWN))

    @property
    def cause(self) -> str:
        return "; ".join(filter(None, (self.damage, self.staleness, self.obstacle, self.listed_changes)))


def damage_of(recorded: RecordedRun) -> str:
    """That of the first of the run's dirs that has any."""
    for path in recorded.outputs.values():
        found = damage(Record.read(path), path) if (path / RECORD).is_file() else "lacks all its files"
        if found:
            return f"{recorded.shown(path)} {found}"
    return ""


def word_for(harm: str) -> str:
    return "missing" if " lacks " in harm else "changed"
