#!/usr/bin/env python3
"""Rebuild a dir that trisynth made, byte for byte, from the record in its trisynth.json.

    trisynth regenerate data/train_aug

If an input has changed since, it is named and the dir is left as it is.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from steps_py.cli import load_command
from steps_py.driver import claim_all, input_checksums, library_versions, output_paths
from utils_py import __version__
from utils_py.errors import TrisynthError, examples, log
from utils_py.runtime.jobs import JobOptions
from utils_py.runtime.options import argument, group, instantiate, option, specs, spell
from utils_py.runtime.outputs import Output
from utils_py.runtime.records import RECORD, Record, checksum, output_checksums


@dataclass(frozen=True)
class Args:
    dir: Path = argument("dir with a trisynth.json")
    check: bool = option(False, "only say whether the inputs and the dir are as recorded")
    force: bool = option(False, "keep the rebuilt dir even if inputs or bytes differ from the record")
    jobs: JobOptions = group(JobOptions)


def _recorded_args(record: Record, cls: type, jobs: JobOptions, path: Path) -> Any:
    values: dict[str, Any] = {"nj": jobs.nj, "cmd": jobs.cmd}
    known = {spec.name: spec for spec in specs(cls)}
    needed = {name for name, spec in known.items() if spec.positional} | {record.output}
    if record.settings.keys() - known.keys() or needed - record.settings.keys():
        raise TrisynthError(
            f"{path / RECORD}: has settings that trisynth {__version__} does not know, or is damaged. "
            f"Use trisynth {record.trisynth} or later."
        )
    for name, value in record.settings.items():
        if value is not None:
            items = value if isinstance(value, list) else [value]
            converted = tuple(known[name].convert(spell(item), f"{path / RECORD}: ") for item in items)
            values[name] = converted if known[name].repeats else converted[0]
    return instantiate(cls, values)


def _check_inputs(record: Record, args: object, path: Path) -> None:
    changes = [f"{name} is missing" for name in record.inputs if not Path(name).is_file()]
    changes = changes or [f"{name} has changed" for name, was in record.inputs.items() if checksum(Path(name)) != was]
    changes = changes or [f"{name} is new" for name in input_checksums(args) if name not in record.inputs]
    if changes:
        raise TrisynthError(
            f"{path}: its inputs in {Path.cwd()} are not what they were: {', '.join(changes[:5])}"
            f"{', and more' * (len(changes) > 5)}. Restore them, or pass --force to build from them as they are."
        )


def run(args: Args) -> None:
    final = args.dir.resolve()
    record = Record.read(args.dir)
    module = load_command(record.command)
    if not hasattr(module, "build"):
        raise TrisynthError(f"{args.dir / RECORD}: damaged. Run the step that made the dir again.")
    recorded = _recorded_args(record, module.Args, args.jobs, args.dir)
    here, workdir = Path.cwd(), final / record.workdir
    # A dir that was moved away from its recipe can still be rebuilt from within that recipe.
    relative = [name for name in record.inputs if not Path(name).is_absolute()]
    os.chdir(workdir if any((workdir / name).is_file() for name in relative) else here)
    try:
        if args.check or not args.force:
            _check_inputs(record, recorded, args.dir)
        if not args.check:
            _rebuild(record, module.build, recorded, final, args.force)
        elif not Output(final, final).is_intact(record):
            raise TrisynthError(f"{args.dir}: has files that are changed or missing. Rebuild it without --check.")
    finally:
        os.chdir(here)
    log.info("%s %s", args.dir, "is as recorded" if args.check else "is rebuilt")


def _rebuild(record: Record, build: Any, recorded: object, final: Path, force: bool) -> None:
    # The command's other outputs are made too, beside this one, and thrown away.
    paths = {name: final.with_name(f".{final.name}.{name}") for name in output_paths(recorded)}
    now = replace(record, trisynth=__version__, libraries=library_versions())
    now = replace(now, inputs=input_checksums(recorded)) if force else now
    with claim_all(paths | {record.output: final}, now.fingerprint) as outputs:
        build(recorded, outputs)
        out = outputs[record.output]
        files = output_checksums(out.staging, final)
        differing = sorted(
            name for name in files.keys() | record.files.keys() if files.get(name) != record.files.get(name)
        )
        if force:
            record = replace(now, workdir=os.path.relpath(".", final), files=files)
        elif differing:
            then, used = ({"trisynth": each.trisynth, **each.libraries} for each in (record, now))
            moved = [f"{name} was {was} and is {used.get(name)}" for name, was in then.items() if used.get(name) != was]
            cause = "; ".join(moved) or "the versions are the same, so the processor or an outside program differs"
            raise TrisynthError(
                f"{final}: the inputs are as recorded, but {examples(differing)} came out differently ({cause}). "
                "The dir is unchanged. Rebuild it as it was made, or pass --force to keep the new bytes."
            )
        record.write(out.staging)
        out.commit()
