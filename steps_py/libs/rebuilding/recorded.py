"""The run behind a recorded dir, with its paths as they are today."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from steps_py.commands import Command, load_command
from steps_py.driver import Run
from steps_py.libs.recipe.places import CHECKOUT, CONF
from utils_py import __version__
from utils_py.errors import TrisynthError, log
from utils_py.inputs.files import input_files
from utils_py.runtime.jobs import JobOptions
from utils_py.runtime.options import Spec, instantiate, specs, spell
from utils_py.runtime.records import RECORD, Record, checksum, tidied


@dataclass(frozen=True)
class RecordedRun:
    """`directory` is one of the run's outputs. It is absolute, but may lead through links."""

    directory: Path
    record: Record
    command: Command
    # The user's working directory, from which messages name the dirs.
    start: Path

    @classmethod
    def read(cls, path: Path) -> RecordedRun:
        record = Record.read(path)
        command = load_command(record.command)
        known = {spec.name: spec for spec in specs(command.Args)}
        required = {name for name, spec in known.items() if spec.positional} | {record.output}
        unknown = sorted(record.settings.keys() - known.keys())
        is_whole = command.build and all(map(record.values, required)) and record.output in known
        if not is_whole or (unknown and not record.is_from_earlier_release):
            raise TrisynthError(
                f"{path / RECORD}: has settings that trisynth {__version__} does not know, or is damaged. "
                f"Use trisynth {record.trisynth} or later."
            )
        if unknown:
            dropped = ", ".join(f"--{name}={spell(record.settings[name])}" for name in unknown)
            log.warning("%s: trisynth %s has no %s, so the record is read without that", path, __version__, dropped)
        return cls(tidied(path), record, command, Path.cwd())

    def shown(self, path: Path) -> Path:
        """A path as the user would type it."""
        return path.relative_to(self.start) if path.is_relative_to(self.start) else path

    @property
    def name(self) -> str:
        """Its outputs, for a message."""
        return " and ".join(str(self.shown(path)) for path in self.outputs.values())

    @property
    def is_renamed(self) -> bool:
        name = Path(self.record.settings[self.record.output]).name
        return name not in (self.directory.name, self.directory.resolve().name)

    @cached_property
    def outputs(self) -> dict[str, Path]:
        """The dir and its twins, by the name of their argument or option. A twin that was deleted is among them.

        One that another run has replaced is not, and a copy of a dir has none.
        """
        outputs = {self.record.output: self.directory}
        for spec in self._specs:
            if spec.role == "out" and spec.name not in outputs and (values := self.record.values(spec.name)):
                places = self.record.places(self.directory, values[0])
                if twin := next((place for place in places if self._is_twin(place)), None):
                    outputs[spec.name] = twin
                elif not (self.is_renamed or any(places[0].glob("*")) or places[0].is_file()) and self._is_in_recipe:
                    outputs[spec.name] = places[0]
        return outputs

    def input_places(self) -> list[Path]:
        """Every place where one of its inputs may lie."""
        return [place for value in self._input_values for place in self.record.places(self.directory, value)]

    def absent_inputs(self) -> list[Path]:
        return [path for path in map(self._locate, self._input_values) if not path.exists()]

    @contextmanager
    def entered(self, jobs: JobOptions) -> Iterator[Run]:
        """Work where the run did. It has today's --nj and --cmd, and defaults for the options that the record lacks."""
        workdir = self._working_dir()
        values: dict[str, Any] = {"nj": jobs.nj, "cmd": jobs.cmd}
        for spec in self._specs:
            setting = self.record.settings.get(spec.name)
            if setting is None or spec.role == "run":
                continue
            words = [spell(item) for item in (setting if isinstance(setting, list) else [setting])]
            if spec.role != "setting" and spec.kind is Path and words != [str(spec.default)]:
                words = [_spelt(self.outputs.get(spec.name) or self._locate(word), word, workdir) for word in words]
            converted = tuple(spec.convert(word, f"{self.shown(self.directory) / RECORD}: ") for word in words)
            values[spec.name] = converted if spec.repeats else converted[0]
        given: object = instantiate(self.command.Args, values)
        os.chdir(workdir)
        try:
            yield Run(self.command, self.command.from_record(given) if self.command.from_record else given)
        finally:
            os.chdir(self.start)

    @cached_property
    def _specs(self) -> list[Spec]:
        return list(specs(self.command.Args))

    @cached_property
    def _input_values(self) -> list[str]:
        """Its inputs, as the record spells them. A default such as `auto` names no file."""
        inputs = [spec for spec in self._specs if spec.role not in ("setting", "run", "out")]
        return [value for spec in inputs for value in self.record.values(spec.name) if value != str(spec.default)]

    @property
    def _is_in_recipe(self) -> bool:
        """Whether the dir lies where it was made, or has moved along with some of its inputs."""
        unmoved = len(self.record.places(self.directory, ".")) == 1
        return unmoved or any(self.record.places(self.directory, value)[0].exists() for value in self._input_values)

    def _is_twin(self, place: Path) -> bool:
        with suppress(TrisynthError):
            other = Record.read(place)
            sibling = other.input(place, self.record.output)
            return other.is_of_same_run(self.record) and bool(sibling and sibling.resolve() == self.directory.resolve())
        return False

    def _locate(self, value: str) -> Path:
        """An option file or a split list of another checkout may be found in this one, with the same content."""
        path = self.record.locate(self.directory, value)
        parts = Path(value).parts
        for name, shipped in (("conf", CONF), ("egs", CHECKOUT / "egs")):
            if name in parts and not path.exists():
                ours = shipped.joinpath(*parts[len(parts) - parts[::-1].index(name) :])
                digests = set(map(checksum, input_files(ours, "file")))
                if digests and digests.issubset(self.record.inputs.values()):
                    return ours
        return path

    def _working_dir(self) -> Path:
        """A dir that was moved away from its recipe can still be rebuilt from within that recipe."""
        relative = [value for value in self._input_values if not Path(value).is_absolute()]
        for place in self.record.places(self.directory, "."):
            if place.is_dir() and (not relative or any((place / value).exists() for value in relative)):
                return place.resolve()
        return self.start


def _spelt(path: Path, recorded: str, workdir: Path) -> str:
    """A path in the words of the record if those lead there, and else absolute or relative as they are."""
    if (workdir / recorded).resolve() == path.resolve():
        return recorded
    return str(path) if Path(recorded).is_absolute() else os.path.relpath(path.resolve(), workdir)
