#!/usr/bin/env python3
"""Rebuild a dir that trisynth made, or all those of a recipe, from the settings and seed in each trisynth.json.

    trisynth regenerate data/train_aug
    trisynth regenerate --check .

In a recipe dir or a work dir, whatever is missing or stale is rebuilt, in the order of the inputs.
A single dir is always rebuilt, with any twin such as --out-ali. If an input has changed so that the result differs,
it is named and the dir is left as it is. Each rebuild says whether the result is identical, or what differs.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

from steps_py.libs.rebuilding.rebuild import rebuild
from steps_py.libs.rebuilding.recorded import RecordedRun
from steps_py.libs.rebuilding.state import State
from steps_py.libs.rebuilding.whole_recipe import Recipe
from utils_py import __version__
from utils_py.errors import TrisynthError, log
from utils_py.runtime.jobs import JobOptions
from utils_py.runtime.moves import follow_moves, has_moved
from utils_py.runtime.options import argument, group, option
from utils_py.runtime.records import RECORD

_RESTORE = "Restore the inputs, or pass --force to build from them as they are."


@dataclass(frozen=True)
class Args:
    dir: Path = argument("dir with a trisynth.json, or a recipe dir with such dirs below it")
    check: bool = option(False, "only list the state of each dir, and the cause")
    force: bool = option(False, "keep a rebuilt dir that would otherwise be refused for differing from its record")
    jobs: JobOptions = group(JobOptions)


def run(args: Args) -> None:
    if (args.dir / RECORD).is_file():
        _run_for_one(RecordedRun.read(args.dir), args)
    elif args.check:
        Recipe.read(args.dir, args.jobs).check()
    else:
        Recipe.read(args.dir, args.jobs).rebuild(args.force)


def _run_for_one(recorded: RecordedRun, args: Args) -> None:
    for directory in recorded.outputs.values():
        if not args.check:
            follow_moves(directory)
        elif has_moved(directory):
            raise TrisynthError(
                f"{recorded.shown(directory)}: has moved, and its scp files point at the old place. "
                "Run trisynth regenerate on its recipe dir."
            )
    absent = recorded.absent_inputs()
    with recorded.entered(args.jobs) as again:
        state = State.of(recorded, again, absent)
        if state.obstacle or (state.lacks_input and not args.force) or (state.changes and args.check):
            raise TrisynthError(
                f"{recorded.name}: the inputs in {Path.cwd()} are not what they were: "
                f"{state.obstacle or state.listed_changes}. Restore them. If trisynth made them, run trisynth "
                "regenerate on the recipe dir." + ("" if state.obstacle else " --force builds from them as they are.")
            )
        if not args.check:
            if state.changes and not args.force:
                log.info("%s. Building, to see whether that matters", state.listed_changes)
            rebuild(recorded, again, state, "" if args.force else _refusal(recorded, state))
        elif state.is_current:
            log.info("%s: as recorded", recorded.name)
        else:
            problem = f"has files that are changed or missing: {state.damage}" if state.damage else state.staleness
            raise TrisynthError(f"{recorded.name}: {problem}. Rebuild it without --check.")


def _refusal(recorded: RecordedRun, state: State) -> str:
    """The advice if a different result is not to be kept. Another release's dir has no other way to be mended."""
    if state.changes:
        return _RESTORE
    if state.staleness or (state.damage and recorded.record.trisynth != __version__):
        return ""
    return "Rebuild it as it was made, or pass --force to keep the new bytes."
