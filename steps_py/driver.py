"""Runs a step that writes dirs: skip it if they are current, or else build, record and commit them."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any

from steps_py.commands import Command
from utils_py import __version__
from utils_py.errors import TrisynthError
from utils_py.inputs import input_files
from utils_py.runtime.jobs import JobOptions, Jobs
from utils_py.runtime.options import specs
from utils_py.runtime.outputs import Output, claim
from utils_py.runtime.records import Record, checksum, output_checksums
from utils_py.runtime.tally import report_skipped, reporting_work

# By the name of the argument or option, as in "out-data".
Outputs = Mapping[str, Output]

# Those whose version may change a result.
_LIBRARIES = ("numpy", "scipy", "numba", "kaldi-native-fbank")


def build(command: Command, args: object) -> None:
    """Call the command's `build`, unless every output is already what it would make."""
    assert command.build is not None
    if command.resolve:
        args = command.resolve(args)
    paths = output_paths(args)
    inputs = input_checksums(args)
    _refuse_overlap(paths, inputs)
    run_record = Record(
        trisynth=__version__,
        command=command.name,
        settings={spec.name: _as_json(spec.get(args)) for spec in specs(command.Args) if spec.role != "run"},
        output="",
        workdir="",
        inputs=inputs,
        files={},
        libraries=library_versions(),
    )
    with claim_all(paths, run_record.fingerprint) as outputs:
        records = {
            name: replace(run_record, output=name, workdir=os.path.relpath(".", output.final))
            for name, output in outputs.items()
        }
        if all(_is_current(outputs[name], record, command.Args) for name, record in records.items()):
            report_skipped(list(paths.values()))
            return
        with reporting_work(list(paths.values())):
            command.build(args, outputs)
            for name, output in outputs.items():
                files = output_checksums(output.staging, output.final, _local_jobs(args).in_threads)
                replace(records[name], files=files).write(output.staging)
            for output in outputs.values():
                output.commit()


def completed_settings(record: Record, args_class: type) -> dict[str, Any]:
    """The settings of a record, and today's default for each option that it lacks."""
    options = [spec for spec in specs(args_class) if not spec.positional and spec.role != "run"]
    return {spec.name: _as_json(spec.default) for spec in options} | record.settings


def output_paths(args: object) -> dict[str, Path]:
    """The outputs that were asked for, by the name of their argument or option."""
    return {spec.name: spec.get(args) for spec in specs(type(args)) if spec.role == "out" and spec.get(args)}


def input_checksums(args: object) -> dict[str, str]:
    """The SHA-256 of every file that the step may read, by its path from the working directory."""
    here = Path.cwd()
    names = sorted({str(file.relative_to(here) if file.is_relative_to(here) else file) for file in _input_files(args)})
    checksums = _local_jobs(args).in_threads(checksum, map(Path, names))
    return dict(zip(names, checksums, strict=True))


def library_versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in _LIBRARIES}


@contextmanager
def claim_all(paths: Mapping[str, Path], fingerprint: str) -> Iterator[Outputs]:
    """Lock every output path, and give an empty dir to build each in."""
    with ExitStack() as stack:
        # Locks are taken in one order, so that two runs cannot wait for each other.
        ordered = sorted(paths, key=lambda name: paths[name].resolve())
        claimed = {name: stack.enter_context(claim(paths[name], fingerprint)) for name in ordered}
        try:
            yield claimed
        except OSError as error:
            # A full disk names no file.
            error.filename = error.filename or str(next(iter(paths.values())))
            raise


def _local_jobs(args: object) -> Jobs:
    """As many as the command's --nj, if it has one."""
    return Jobs(JobOptions(nj=next((spec.get(args) for spec in specs(type(args)) if spec.name == "nj"), 1)))


def _input_files(args: object) -> Iterator[Path]:
    for spec in specs(type(args)):
        value = spec.get(args)
        if spec.role in ("setting", "run", "out") or value is None:
            continue
        for path in value if spec.repeats else [value]:
            yield from input_files(path, spec.role)


def _as_json(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_as_json(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def _refuse_overlap(outputs: Mapping[str, Path], inputs: Mapping[str, str]) -> None:
    """No output may hold an input, another output, or the working directory."""
    resolved = {other: Path(other).resolve() for other in (*inputs, *map(str, outputs.values()), ".")}
    for name, path in outputs.items():
        final = path.resolve()
        other_outputs = [str(other) for other_name, other in outputs.items() if other_name != name]
        for other in (*inputs, *other_outputs, "."):
            if resolved[other].is_relative_to(final):
                raise TrisynthError(
                    f"{path}: cannot be the output, since this step also uses {other}, which lies in it. "
                    "Inputs are never changed: choose another output path."
                )


def _is_current(output: Output, expected: Record, args_class: type) -> bool:
    """Whether the dir was made by such a run and is untouched. It may have moved, or predate a library's update."""
    stored = output.record()
    if stored is None:
        return False
    comparable = replace(
        stored,
        settings=completed_settings(stored, args_class),
        files={},
        libraries=expected.libraries,
        workdir=expected.workdir,
    )
    return comparable == expected and output.is_intact(stored)
