"""trisynth.json: the command, settings and inputs that made a dir, and what it held when made."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from utils_py import __version__
from utils_py.errors import TrisynthError
from utils_py.io.textfile import read_json, write_json
from utils_py.runtime.privacy import OUTSIDE, path_in_work_dir

RECORD = "trisynth.json"
_FORMAT = "trisynth-record"
_VERSION = 1
_BLOCK_BYTES = 1 << 20
_RECIPE_DIRS = ("data", "exp", "conf")


@dataclass(frozen=True)
class Record:
    """All that `trisynth regenerate` needs to make a dir again, and to know that it came out the same."""

    # The version that made the dir.
    trisynth: str
    command: str
    # Every option and argument but --nj and --cmd, which never change a result.
    settings: dict[str, Any]
    # Which of the command's outputs this dir is.
    output: str
    # The working directory of the run, relative to this dir.
    workdir: str
    # SHA-256 checksums, by path from the working directory and by path within this dir.
    inputs: dict[str, str]
    files: dict[str, str]
    # The versions of the numerical libraries.
    libraries: dict[str, str]

    @classmethod
    def read(cls, directory: Path) -> Record:
        """The dir's record, or the whole one beside the dir if that is of the same files."""
        path = directory / RECORD
        if not path.is_file():
            raise TrisynthError(f"{path}: no such file. Expected a dir that trisynth made: check the path.")
        record = cls._read_file(path)
        whole_path = whole_record_path(directory)
        whole = cls._read_file(whole_path) if whole_path.is_file() else record
        return whole if (whole.command, whole.files) == (record.command, record.files) else record

    @classmethod
    def _read_file(cls, path: Path) -> Record:
        document = read_json(path, _FORMAT, _VERSION)
        kinds = {name: str if kind == "str" else dict for name, kind in cls.__annotations__.items()}
        if not all(isinstance(document.get(name), kind) for name, kind in kinds.items()):
            raise TrisynthError(f"{path}: damaged. Run the step that made it again, with another output path.")
        return cls(**{name: document[name] for name in kinds})

    @property
    def fingerprint(self) -> str:
        """The same for two runs that must give the same result."""
        cause = (self.trisynth, self.command, self.settings, self.inputs, self.libraries)
        return hashlib.sha256(repr(cause).encode()).hexdigest()[:16]

    @property
    def is_from_earlier_release(self) -> bool:
        """Only such a record can hold an option that has since been removed."""
        recorded, running = ([int(part) for part in re.findall(r"\d+", text)] for text in (self.trisynth, __version__))
        return recorded < running

    def input_name(self, file: Path) -> str:
        """The key of `inputs` for a file. An absolute path was shortened if it led through the working directory."""
        starts = range(len(file.parts) if file.is_absolute() else 1)
        names = (str(Path(*file.parts[start:])) for start in starts)
        return next((name for name in names if name in self.inputs), str(file))

    def input(self, home: Path, name: str) -> Path | None:
        """The path that the command was given as this argument or option, if any. `home` is the record's dir."""
        value = self.settings.get(name)
        return Path(os.path.normpath(home / self.workdir / value)) if isinstance(value, str) else None

    def write(self, directory: Path) -> None:
        write_json(directory / RECORD, _FORMAT, _VERSION, asdict(self))

    def within(self, work: Path, home: Path, path_settings: Iterable[str]) -> Record:
        """The record as if the step had run in `work`, with no path but those of its data/, exp/ and conf/.

        home:          the record's dir.
        path_settings: the names of the settings that are paths, which start from the working directory.
        """

        def shown(path: str) -> str:
            name = path_in_work_dir(Path(path), work)
            return name if name.partition("/")[0] in _RECIPE_DIRS else OUTSIDE

        paths = {name: shown(self.settings[name]) for name in path_settings if self.settings.get(name)}
        inputs = {shown(name): digest for name, digest in self.inputs.items()}
        inputs.pop(OUTSIDE, None)
        way_up = os.path.relpath(work.resolve(), home)
        workdir = way_up if set(Path(way_up).parts) == {os.pardir} else ""
        return replace(self, settings=self.settings | paths, inputs=inputs, workdir=workdir)


def whole_record_path(directory: Path) -> Path:
    """Where the whole record lies, for a dir that is handed on and so holds one without private paths."""
    directory = directory.resolve()
    return directory.parent / f".{directory.name}.trisynth-record"


def recorded_input(directory: Path, name: str) -> Path | None:
    """The dir that was <name> to the step that made `directory`, if there is a record and that dir is still there."""
    if not (directory / RECORD).is_file():
        return None
    path = Record.read(directory).input(directory.resolve(), name)
    return Path(os.path.relpath(path)) if path and path.is_dir() else None


def checksum(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(_BLOCK_BYTES):
            digest.update(block)
    return digest.hexdigest()


def output_checksum(path: Path, home: Path) -> str:
    """As checksum(), but an scp file counts as the same wherever its dir, `home`, has been put."""
    if path.suffix != ".scp":
        return checksum(path)
    return hashlib.sha256(path.read_bytes().replace(b" " + bytes(home) + b"/", b" ./")).hexdigest()


def output_checksums(directory: Path, home: Path, mapper: Callable[..., Iterable[str]] = map) -> dict[str, str]:
    """The checksum of every file in an output but its record and its logs.

    `home` is where the dir is to lie. `mapper` is map(), or its like with threads.
    """
    paths = {}
    for path in sorted(directory.rglob("*")):
        name = path.relative_to(directory)
        if path.is_file() and name.as_posix() != RECORD and name.parts[0] != "log":
            paths[name.as_posix()] = path
    checksums = mapper(partial(output_checksum, home=home), paths.values())
    return dict(zip(paths, checksums, strict=True))
