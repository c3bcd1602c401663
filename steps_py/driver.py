"""Runs a step that writes dirs: skip it if they are current, or else build, record and commit them."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import Any

from steps_py.commands import Command
from utils_py import __version__
from utils_py.errors import TrisynthError
from utils_py.inputs import input_files, may_lie_anywhere
from utils_py.runtime.jobs import JobOptions, Jobs
from utils_py.runtime.options import instantiate, specs
from utils_py.runtime.outputs import Output, claim
from utils_py.runtime.records import RECORD, Record, checksum, output_checksums, whole_record_path
from utils_py.runtime.tally import report_skipped, reporting_work

# By the name of the argument or option, as in "out-data".
Outputs = Mapping[str, Output]

# Those whose version may change a result. The last three come with extras, and may be absent.
_LIBRARIES = ("numpy", "scipy", "numba", "kaldi-native-fbank", "torch", "transformers", "onnxruntime")


def build(command: Command, args: object) -> None:
    """Call the command's `build`, unless every output is already what it would make."""
    assert command.build is not None
    run = Run(command, args)
    paths = output_paths(run.args)
    _refuse_overlap(paths, run.inputs)
    with claim_all(paths, run.record.fingerprint) as outputs:
        if run.is_done(outputs):
            report_skipped(list(paths.values()))
            return
        with reporting_work(list(paths.values())):
            command.build(run.args, outputs)
            run.commit(outputs)


@dataclass(frozen=True)
class Run:
    """A command with its arguments, as they were given."""

    command: Command
    given: object

    @cached_property
    def args(self) -> object:
        """The arguments with values such as `auto` settled."""
        return self.command.resolve(self.given) if self.command.resolve else self.given

    @cached_property
    def inputs(self) -> dict[str, str]:
        """The SHA-256 of every file that the step may read, by its path from the working directory."""
        names = sorted({_from_working_dir(file) for files in self._files.values() for file in files})
        return dict(zip(names, self._jobs.in_threads(checksum, map(Path, names)), strict=True))

    @cached_property
    def record(self) -> Record:
        """What the records of all the run's outputs share."""
        return Record(
            trisynth=__version__,
            command=self.command.name,
            settings=_settings(self.args),
            output="",
            workdir="",
            inputs=self.inputs,
            files={},
            libraries={name: found.version for name in _LIBRARIES for found in _installed(name)},
        )

    def checksums(self, output: Output) -> dict[str, str]:
        """The SHA-256 of every file that was built for an output."""
        return output_checksums(output.staging, output.final, self._jobs.in_threads)

    def commit(self, outputs: Outputs) -> None:
        """Give each built output its record, and put it in place."""
        for name, output in outputs.items():
            workdir = os.path.relpath(".", output.final)
            self.write_record(replace(self.record, output=name, workdir=workdir, files=self.checksums(output)), output)
        for output in outputs.values():
            output.commit()

    def write_record(self, record: Record, output: Output) -> None:
        """An output that is handed on gets no path outside the work dir. The whole record then lies beside it."""
        record.write(output.staging)
        if not self.command.is_handed_on:
            return
        given = Path(record.settings[record.output]).absolute()
        work = given.parent.parent if given.parent.name == "exp" else Path.cwd()
        shown = record.within(work, output.final, (spec.name for spec in specs(self.command.Args) if spec.kind is Path))
        if shown == record:
            whole_record_path(output.final).unlink(missing_ok=True)
        else:
            (output.staging / RECORD).replace(whole_record_path(output.final))
            shown.write(output.staging)

    def is_done(self, outputs: Outputs) -> bool:
        """Whether every output was made by such a run, with any release and any libraries, and is untouched."""
        releases = set()
        for name, output in outputs.items():
            stored = output.record()
            if stored is None or (stored.command, stored.output) != (self.command.name, name):
                return False
            moved = self._moved_inputs(stored)
            is_same_run = self._has_settings_of(stored, moved) and self._has_inputs_of(stored, moved)
            if not (is_same_run and output.is_intact(stored)):
                return False
            if self.command.is_outdated and self.command.is_outdated(output.final):
                return False
            releases.add(stored.trisynth)
        # If another release has regenerated only one of the outputs, they may not fit each other.
        return len(releases) == 1

    @cached_property
    def _files(self) -> dict[str, list[Path]]:
        """The files that the step may read, by the name of their argument or option."""
        files = {}
        for spec in specs(self.command.Args):
            value = spec.get(self.args)
            if spec.role not in ("setting", "run", "out") and value is not None:
                paths = value if spec.repeats else [value]
                files[spec.name] = [file for path in paths for file in input_files(path, spec.role)]
        return files

    @cached_property
    def _jobs(self) -> Jobs:
        """Local jobs: as many as the command's --nj, if it has one."""
        nj = next((spec.get(self.args) for spec in specs(self.command.Args) if spec.name == "nj"), 1)
        return Jobs(JobOptions(nj=nj))

    def _has_settings_of(self, stored: Record, moved: Mapping[str, Path]) -> bool:
        """An option that the record lacks counts as left at its default, and one that is gone is passed over."""
        settings = self.record.settings
        if stored.settings.keys() - settings.keys() and not stored.is_from_earlier_release:
            return False
        # None stands for an option that was not given.
        recorded = {name for name in settings if stored.settings.get(name) is not None}
        if any(settings[name] != stored.settings[name] for name in recorded - moved.keys()):
            return False
        kept = [spec for spec in specs(self.command.Args) if spec.positional or spec.name in recorded]
        with_defaults: object = instantiate(self.command.Args, {spec.name: spec.get(self.given) for spec in kept})
        if _settings(with_defaults) == _settings(self.given):
            return True
        try:
            return _settings(Run(self.command, with_defaults).args) == settings
        except TrisynthError:
            return False

    def _has_inputs_of(self, stored: Record, moved: Mapping[str, Path]) -> bool:
        found = set()
        for name, files in self._files.items():
            for file in files:
                place = moved[name] / file.relative_to(self.record.settings[name]) if name in moved else file
                found.add((stored.input_name(place), self.inputs[_from_working_dir(file)]))
        return found == set(stored.inputs.items())

    def _moved_inputs(self, stored: Record) -> dict[str, Path]:
        """Where the record has each input that may lie anywhere, by the name of its argument or option."""
        moved = {}
        for spec in specs(self.command.Args):
            path = spec.get(self.args)
            recorded = stored.settings.get(spec.name)
            # The name of a file may say what it holds, as mfcc.conf and fbank.conf do.
            has_same_name = isinstance(path, Path) and isinstance(recorded, str) and path.name == Path(recorded).name
            if has_same_name and may_lie_anywhere(path, spec.role, self._files.get(spec.name, [])):
                moved[spec.name] = Path(stored.settings[spec.name])
        return moved


def _installed(library: str) -> list[metadata.Distribution]:
    """The one that Python would import, or none."""
    return list(metadata.distributions(name=library))[:1]


def output_paths(args: object) -> dict[str, Path]:
    """The outputs that were asked for, by the name of their argument or option."""
    return {spec.name: spec.get(args) for spec in specs(type(args)) if spec.role == "out" and spec.get(args)}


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


def _from_working_dir(file: Path) -> str:
    here = Path.cwd()
    return str(file.relative_to(here) if file.is_relative_to(here) else file)


def _settings(args: object) -> dict[str, Any]:
    return {spec.name: _as_json(spec.get(args)) for spec in specs(type(args)) if spec.role != "run"}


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
