#!/usr/bin/env python3
"""Rebuild a dir that trisynth made, from the inputs, settings and seed in its trisynth.json.

    trisynth regenerate data/train_aug

The same release, libraries and kind of processor give the same bytes. Another release rebuilds with its own code.
If the bytes then differ, it says which release made the dir, and replaces an intact dir only with --force.
If an input has changed since, it is named and the dir is left as it is.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from steps_py.commands import load_command
from steps_py.driver import Outputs, Run, claim_all, output_paths
from utils_py import __version__
from utils_py.errors import TrisynthError, examples, log
from utils_py.runtime.jobs import JobOptions
from utils_py.runtime.options import argument, group, instantiate, option, specs, spell
from utils_py.runtime.outputs import Output
from utils_py.runtime.records import RECORD, Record, checksum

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
    given = _recorded_args(record, command.Args, args.jobs, args.dir)
    recorded = Run(command, command.from_record(given) if command.from_record else given)
    here = Path.cwd()
    os.chdir(_working_dir(record, final))
    try:
        if args.check or not args.force:
            _check_inputs(record, recorded, args.dir)
        if not args.check:
            _rebuild(record, recorded, final, args.force)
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
    """The arguments of the run that made the dir, with today's --nj and --cmd, and defaults for what it lacks."""
    known = {spec.name: spec for spec in specs(args_class)}
    required = {name for name, spec in known.items() if spec.positional} | {record.output}
    unknown = sorted(record.settings.keys() - known.keys())
    if (unknown and not record.is_from_earlier_release) or required - record.settings.keys():
        raise TrisynthError(
            f"{path / RECORD}: has settings that trisynth {__version__} does not know, or is damaged. "
            f"Use trisynth {record.trisynth} or later."
        )
    if unknown:
        dropped = ", ".join(f"--{name}={spell(record.settings[name])}" for name in unknown)
        log.warning("%s: trisynth %s has no %s, so the record is read without that", path, __version__, dropped)
    values: dict[str, Any] = {"nj": jobs.nj, "cmd": jobs.cmd}
    for name, setting in record.settings.items():
        if setting is None or name in unknown:
            continue
        items = setting if isinstance(setting, list) else [setting]
        converted = tuple(known[name].convert(spell(item), f"{path / RECORD}: ") for item in items)
        values[name] = converted if known[name].repeats else converted[0]
    return instantiate(args_class, values)


def _changed_inputs(record: Record, run: Run) -> list[str]:
    """The missing inputs or, if there is none, the changed ones, or else the new ones."""
    missing = [f"{name} is missing" for name in record.inputs if not Path(name).is_file()]
    if missing:
        return missing
    changed = [f"{name} has changed" for name, digest in record.inputs.items() if checksum(Path(name)) != digest]
    if changed:
        return changed
    return [f"{name} is new" for name in run.inputs if name not in record.inputs]


def _check_inputs(record: Record, run: Run, path: Path) -> None:
    changes = _changed_inputs(record, run)
    if len(changes) > _CHANGES_SHOWN:
        changes = [*changes[:_CHANGES_SHOWN], "and more"]
    if changes:
        raise TrisynthError(
            f"{path}: its inputs in {Path.cwd()} are not what they were: {', '.join(changes)}. "
            "Restore them, or pass --force to build from them as they are."
        )


def _rebuild(record: Record, run: Run, final: Path, force: bool) -> None:
    assert run.command.build is not None
    twins = _twins(record, output_paths(run.args), final)
    # The command makes all its outputs. Those whose dirs are not at hand are made beside this one, and thrown away.
    paths = {name: final.with_name(f".{final.name}.{name}") for name in output_paths(run.args)}
    with claim_all(paths | twins | {record.output: final}, run.record.fingerprint) as outputs:
        run.command.build(run.args, outputs)
        out = outputs[record.output]
        differing = _differing_files(record, run.checksums(out))
        if not (differing or force):
            run.write_record(record, out)
            out.commit()
            return
        difference = f"{examples(differing)} came out differently ({_updates(record, run.record)})"
        if not force and (record.trisynth == __version__ or out.is_intact(record)):
            raise TrisynthError(
                f"{final}: was made by trisynth {record.trisynth}. The inputs are as recorded, but {difference}. "
                "The dir is unchanged. Rebuild it as it was made, or pass --force to keep the new bytes."
            )
        run.commit({record.output: out, **_twins_to_replace(run, {name: outputs[name] for name in twins}, force)})
    if differing and not force:
        log.warning(
            "%s: had changed or missing files, and is whole again. But trisynth %s made it, and %s. "
            "Run the steps that read it again.",
            final,
            record.trisynth,
            difference,
        )
    absent = [record.settings[name] for name in paths if name != record.output and name not in twins]
    if differing and absent:
        log.warning("%s: may not fit %s, which was made with it and is not rebuilt", final, examples(absent))


def _twins(record: Record, paths: dict[str, Path], final: Path) -> dict[str, Path]:
    """The other dirs that the same run made, by the name of their argument or option. A copy of a dir has none."""
    if paths[record.output].resolve() != final:
        return {}
    others = {name: path for name, path in paths.items() if name != record.output and (path / RECORD).is_file()}
    return {
        name: path.resolve()
        for name, path in others.items()
        if Record.read(path).settings.get(record.output) == record.settings[record.output]
    }


def _twins_to_replace(run: Run, twins: Outputs, force: bool) -> Outputs:
    """Without --force, an intact twin keeps its bytes."""
    replaced = {}
    for name, twin in twins.items():
        record = Record.read(twin.final)
        if run.checksums(twin) == record.files:
            replaced[name] = twin
        elif force or not twin.is_intact(record):
            log.warning("%s: the same step made it, so it gets new bytes too", twin.final)
            replaced[name] = twin
        else:
            log.warning(
                "%s: is intact and so left as it is, but does not fit the rebuilt dir, which the same step made. "
                "Run: trisynth regenerate --force %s",
                twin.final,
                twin.final,
            )
    return replaced


def _differing_files(record: Record, files: dict[str, str]) -> list[str]:
    return sorted({name for name, _ in files.items() ^ record.files.items()})


def _updates(old: Record, new: Record) -> str:
    """The versions that differ between two records, as the cause of other bytes."""
    old_versions = {"trisynth": old.trisynth, **old.libraries}
    new_versions = {"trisynth": new.trisynth, **new.libraries}
    updates = [
        f"{name} was {version} and is {new_versions.get(name)}"
        for name, version in old_versions.items()
        if new_versions.get(name) != version
    ]
    return "; ".join(updates) or "the versions are the same, so the processor or an outside program differs"
