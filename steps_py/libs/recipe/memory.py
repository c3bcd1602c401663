"""exp/run_options.json: the options of a work dir's last run, which the next one goes on with."""

from __future__ import annotations

import os
import shlex
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from steps_py.libs.recipe.options import RecipeOptions
from utils_py.errors import TrisynthError
from utils_py.io.textfile import read_json
from utils_py.runtime.options import specs, spell
from utils_py.runtime.outputs import replace_json
from utils_py.runtime.typed import from_values

FILE = "exp/run_options.json"
_FORMAT = "trisynth-run-options"
_VERSION = 1
# These belong to one run.
_NOT_KEPT = ("work", "stage", "stop_stage", "new_sets")
# These take the name of an encoder, or its dir.
_ENCODER_OPTIONS = ("encoder", "align_with")


@dataclass(frozen=True)
class Memory:
    options: RecipeOptions
    # The first stage whose dirs were made with other options, of those that the later stages take as they are.
    outdated_stage: int | None = None
    # Whether the work dir was copied or unpacked since, and so may be a stranger's.
    is_copy: bool = False

    @classmethod
    def read(cls, work: Path) -> Memory | None:
        """None for a new work dir. The paths lead from today's working directory."""
        path = work / FILE
        if not path.is_file():
            return None
        document = read_json(path, _FORMAT, _VERSION)
        try:
            options = from_values(RecipeOptions, document["options"])
            move = _Move(Path(document["working_dir"]), Path(document["work"]), work.resolve())
            stage = document["outdated_stage"]
            is_copy = document.get("inode") != path.parent.stat().st_ino
            return cls(move.applied_to(options), None if stage is None else int(stage), is_copy)
        except (LookupError, TypeError, AttributeError, ValueError, TrisynthError):
            raise TrisynthError(f"{path}: damaged. Delete it, and pass all the options again.") from None

    def write(self, work: Path) -> None:
        (work / FILE).parent.mkdir(parents=True, exist_ok=True)
        document = {
            "options": given_values(self.options),
            "outdated_stage": self.outdated_stage,
            "working_dir": Path.cwd(),
            "work": work.resolve(),
            "inode": (work / FILE).parent.stat().st_ino,
        }
        replace_json(work / FILE, _FORMAT, _VERSION, document)


def given_values(options: RecipeOptions) -> dict[str, Any]:
    """The options that were given and that a work dir keeps, by the names of their fields."""
    return {name: value for name, value in vars(options).items() if value not in (None, ()) and name not in _NOT_KEPT}


def as_typed(name: str, value: object) -> str:
    """An option as it stands on a command line."""
    values: Iterable[object] = value if isinstance(value, tuple) else [value]
    return " ".join(f"--{name.replace('_', '-')} {shlex.quote(spell(item))}" for item in values)


@dataclass(frozen=True)
class _Move:
    """Where a run was started, where its work dir lay, and where that lies now. All are absolute."""

    working_dir: Path
    old_work: Path
    new_work: Path

    def applied_to(self, options: RecipeOptions) -> RecipeOptions:
        paths: dict[str, Any] = {}
        for spec in specs(RecipeOptions):
            name, value = spec.trail[-1], spec.get(options)
            if value and (spec.kind is Path or name in _ENCODER_OPTIONS):
                paths[name] = spec.kind(self._found(str(value)))
        return replace(options, **paths)

    def _found(self, typed: str) -> str:
        """An input lies where it was, or has moved with the work dir. What is in neither place stays as typed."""
        old = (self.working_dir / typed).resolve()
        moved = Path(os.path.normpath(self.new_work / os.path.relpath(old, self.old_work)))
        places = (moved, old) if old.is_relative_to(self.old_work) else (old, moved)
        place = next((place for place in places if place.exists()), None)
        if place is None:
            # Under the same name, another working directory may hold other speech.
            return str(old) if Path(typed).exists() else typed
        return typed if Path(typed).resolve() == place else str(place)
