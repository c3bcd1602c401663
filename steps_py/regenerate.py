#!/usr/bin/env python3
"""Rebuild a dir that trisynth made, byte for byte, from the record in its trisynth.json.

    trisynth regenerate data/train_aug

If an input has changed since, it is named and the dir is left as it is.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from steps_py.commands import load_command
from steps_py.driver import Outputs, claim_all, completed_settings, input_checksums, library_versions, output_paths
from utils_py import __version__
from utils_py.errors import TrisynthError, examples, log
from utils_py.runtime.jobs import JobOptions
from utils_py.runtime.options import argument, group, instantiate, option, specs, spell
from utils_py.runtime.outputs import Output
from utils_py.runtime.records import RECORD, Record, checksum, output_checksums

_CHANGES_SHOWN = 5


@dataclass(frozen=True)
class Args:
    dir: Path = argument("dir with a trisynth.json")
    check: bool = option(False, "only say whether the inputs and the dir are as recorded")
    force: bool = option(False, "keep the rebuilt dir even if inputs or bytes differ from the record")
    jobs: JobOptions = group(JobOptions)


def run(args: Args) -> None:
    final = args.dir.resolve()
    record = Record.read(args.dir)
    command = load_command(record.command)
    if command.build is None:
        raise TrisynthError(f"{args.dir / RECORD}: damaged. Run the step that made the dir again.")
    recorded_args = _recorded_args(record, command.Args, args.jobs, args.dir)
    here = Path.cwd()
    os.chdir(_working_dir(record, final))
    try:
        if args.check or not args.force:
            _check_inputs(record, recorded_args, args.dir)
        if not args.check:
            _rebuild(record, command.build, recorded_args, final, args.force)
        elif not Output(final, final).is_intact(record):
            raise TrisynthError(f"{args.dir}: has files that are changed or missing. Rebuild it without --check.")
    finally:
        os.chdir(here)
    log.info("%s %s", args.dir, "is as recorded" if args.check else "is rebuilt")


def _working_dir(record: Record, final: Path) -> Path:
    """Where the step ran. A dir that was moved away from its recipe can still be rebuilt from within that recipe."""
    workdir = final / record.workdir
    relative_inputs = [name for name in record.inputs if not Path(name).is_absolute()]
    return workdir if any((workdir / name).is_file() for name in relative_inputs) else Path.cwd()


def _recorded_args(record: Record, args_class: type, jobs: JobOptions, path: Path) -> Any:
    """The arguments of the run that made the dir, with today's --nj and --cmd."""
    known = {spec.name: spec for spec in specs(args_class)}
    required = {name for name, spec in known.items() if spec.positional} | {record.output}
    if record.settings.keys() - known.keys() or required - record.settings.keys():
        raise TrisynthError(
            f"{path / RECORD}: has settings that trisynth {__version__} does not know, or is damaged. "
            f"Use trisynth {record.trisynth} or later."
        )
    values: dict[str, Any] = {"nj": jobs.nj, "cmd": jobs.cmd}
    for name, setting in completed_settings(record, args_class).items():
        if setting is None:
            continue
        items = setting if isinstance(setting, list) else [setting]
        converted = tuple(known[name].convert(spell(item), f"{path / RECORD}: ") for item in items)
        values[name] = converted if known[name].repeats else converted[0]
    return instantiate(args_class, values)


def _changed_inputs(record: Record, args: object) -> list[str]:
    """The missing inputs or, if there is none, the changed ones, or else the new ones."""
    missing = [f"{name} is missing" for name in record.inputs if not Path(name).is_file()]
    if missing:
        return missing
    changed = [f"{name} has changed" for name, digest in record.inputs.items() if checksum(Path(name)) != digest]
    if changed:
        return changed
    return [f"{name} is new" for name in input_checksums(args) if name not in record.inputs]


def _check_inputs(record: Record, args: object, path: Path) -> None:
    changes = _changed_inputs(record, args)
    if len(changes) > _CHANGES_SHOWN:
        changes = [*changes[:_CHANGES_SHOWN], "and more"]
    if changes:
        raise TrisynthError(
            f"{path}: its inputs in {Path.cwd()} are not what they were: {', '.join(changes)}. "
            "Restore them, or pass --force to build from them as they are."
        )


def _rebuild(record: Record, build: Callable[[Any, Outputs], None], args: object, final: Path, force: bool) -> None:
    # The command's other outputs are made too, beside this one, and thrown away.
    paths = {name: final.with_name(f".{final.name}.{name}") for name in output_paths(args)}
    paths[record.output] = final
    new_record = replace(record, trisynth=__version__, libraries=library_versions())
    if force:
        new_record = replace(new_record, inputs=input_checksums(args))
    with claim_all(paths, new_record.fingerprint) as outputs:
        build(args, outputs)
        out = outputs[record.output]
        files = output_checksums(out.staging, final)
        if force:
            replace(new_record, workdir=os.path.relpath(".", final), files=files).write(out.staging)
        else:
            _require_same_files(record, new_record, files, final)
            record.write(out.staging)
        out.commit()


def _require_same_files(record: Record, new_record: Record, files: Mapping[str, str], final: Path) -> None:
    names = sorted(files.keys() | record.files.keys())
    differing = [name for name in names if files.get(name) != record.files.get(name)]
    if not differing:
        return
    old_versions = {"trisynth": record.trisynth, **record.libraries}
    new_versions = {"trisynth": new_record.trisynth, **new_record.libraries}
    updates = [
        f"{name} was {version} and is {new_versions.get(name)}"
        for name, version in old_versions.items()
        if new_versions.get(name) != version
    ]
    cause = "; ".join(updates) or "the versions are the same, so the processor or an outside program differs"
    raise TrisynthError(
        f"{final}: the inputs are as recorded, but {examples(differing)} came out differently ({cause}). "
        "The dir is unchanged. Rebuild it as it was made, or pass --force to keep the new bytes."
    )
