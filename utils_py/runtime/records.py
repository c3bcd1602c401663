"""trisynth.json: the command, settings and inputs that made a dir, and what it held when made."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from utils_py import __version__
from utils_py.errors import TrisynthError, examples
from utils_py.io.textfile import read_json, write_json
from utils_py.runtime.privacy import OUTSIDE, path_in_work_dir
from utils_py.runtime.stamps import is_stamped, scp_entries, stamped, unstamped, without_any_stamp

RECORD = "trisynth.json"
_FORMAT = "trisynth-record"
_VERSION = 2
_BLOCK_BYTES = 1 << 20
_OPTIONAL: dict[str, Any] = {"home": "", "before_moves": {}}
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
    # SHA-256 checksums of what was read, by labels such as <data>/text. Version 1 has those of files, by their paths.
    inputs: dict[str, str]
    # Those of the dir's own files, by their paths within it.
    files: dict[str, str]
    # The versions of the numerical libraries.
    libraries: dict[str, str]
    # Where the dir lay when its scp files were written, if it has any.
    home: str = ""
    # For version 1, the checksums of its scp files before a move changed them. The records of other dirs have those.
    before_moves: dict[str, str] = field(default_factory=dict)
    version: int = _VERSION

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
        document = _OPTIONAL | read_json(path, _FORMAT, _VERSION)
        kinds = {name: {"str": str, "int": int}.get(kind, dict) for name, kind in cls.__annotations__.items()}
        is_whole = all(isinstance(document.get(name), kind) for name, kind in kinds.items())
        if not is_whole or not all(_is_file_entry(*entry) for entry in document["files"].items()):
            raise TrisynthError(f"{path}: damaged. Run the step that made it again, with another output path.")
        return cls(**{name: document[name] for name in kinds})

    def fingerprint(self, more: Iterable[str]) -> str:
        """The same for two runs that must give the same result, and that agree in `more`."""
        cause = (self.trisynth, self.command, self.settings, self.inputs, self.libraries)
        return checksum_of_lines([repr(cause), *more])[:16]

    def is_of_same_run(self, other: Record) -> bool:
        """Whether the two dirs are twins, such as a data dir and its --out-ali."""
        return (self.command, self.settings) == (other.command, other.settings)

    def values(self, name: str) -> list[str]:
        """The paths of an argument or option, which may have been given several times or never."""
        setting = self.settings.get(name)
        return [value for value in (setting if isinstance(setting, list) else [setting]) if isinstance(value, str)]

    @property
    def is_from_earlier_release(self) -> bool:
        """Only such a record can hold an option that has since been removed."""
        recorded, running = ([int(part) for part in re.findall(r"\d+", text)] for text in (self.trisynth, __version__))
        return recorded < running

    def input(self, directory: Path, name: str) -> Path | None:
        """Where the path of this argument or option lies now, if it was given. `directory` is the record's."""
        value = self.settings.get(name)
        return self.locate(directory, value) if isinstance(value, str) else None

    def locate(self, directory: Path, value: str) -> Path:
        """The first of places() that exists, or else the first whose parent does."""
        places = self.places(directory, value)
        found = [place for place in places if place.exists()] or [place for place in places if place.parent.exists()]
        return (found or places)[0]

    def places(self, directory: Path, value: str) -> list[Path]:
        """Where a path among the settings may lie now, the likeliest first. `directory` is the record's.

        If that has moved, the path has moved along with it, or has stayed, or starts from the working directory.
        """
        workdir = tidied(directory.resolve() / self.workdir)
        own = self.settings.get(self.output)
        if not isinstance(own, str) or (workdir / own).resolve() == directory.resolve():
            return [tidied(workdir / value)]
        if Path(own).is_absolute():
            workdir = Path(own, self.workdir)
        elif Path(value).is_absolute():
            return [tidied(value)]
        way = os.path.relpath(workdir / value, workdir / own)
        return list(dict.fromkeys(map(tidied, (directory / way, workdir / value, Path(value)))))

    def write(self, directory: Path) -> None:
        """Write the record into a dir, in one step."""
        partial = directory / f".{RECORD}.{os.getpid()}"
        content = {name: value for name, value in vars(self).items() if value or name not in _OPTIONAL}
        write_json(partial, _FORMAT, self.version, content)
        partial.replace(directory / RECORD)

    def within(self, work: Path, home: Path, path_settings: Iterable[str]) -> Record:
        """The record as if the step had run in `work`, with no path but those of its data/, exp/ and conf/.

        home:          the record's dir.
        path_settings: the names of the settings that are paths, which start from the working directory.
        """

        def shown(path: str) -> str:
            name = path_in_work_dir(Path(path), work)
            return name if name.partition("/")[0] in _RECIPE_DIRS else OUTSIDE

        paths = {name: shown(self.settings[name]) for name in path_settings if self.settings.get(name)}
        way_up = os.path.relpath(work.resolve(), home)
        workdir = way_up if set(Path(way_up).parts) == {os.pardir} else ""
        return replace(self, settings=self.settings | paths, workdir=workdir)


def _is_file_entry(name: str, digest: object) -> bool:
    """Records are handed around, and may name no file outside their dir."""
    return isinstance(digest, str) and not name.startswith("/") and os.pardir not in name.split("/")


def tidied(path: Path | str) -> Path:
    """Absolute and without any .., but with its links unresolved: exp/ may be one, to another disk."""
    return Path(os.path.normpath(Path.cwd() / path))


def whole_record_path(directory: Path) -> Path:
    """Where the whole record lies, for a dir that is handed on and so holds one without private paths."""
    directory = directory.resolve()
    return directory.parent / f".{directory.name}.trisynth-record"


def recorded_input(directory: Path, name: str) -> Path | None:
    """The dir that was <name> to the step that made `directory`, if there is a record and that dir is still there."""
    if not (directory / RECORD).is_file():
        return None
    path = Record.read(directory).input(directory, name)
    return Path(os.path.relpath(path)) if path and path.is_dir() else None


def checksum(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(_BLOCK_BYTES):
            digest.update(block)
    return digest.hexdigest()


def checksum_of_lines(lines: Iterable[str]) -> str:
    """That of a file with these lines."""
    digest = hashlib.sha256()
    for line in lines:
        digest.update(line.encode("utf-8", "surrogateescape") + b"\n")
    return digest.hexdigest()


def output_checksum(path: Path, home: Path, version: int = _VERSION) -> str:
    """As checksum(), but an scp file counts as the same wherever its dir, `home`, and the inputs have been put."""
    if path.suffix != ".scp":
        return checksum(path)
    if version == 1:
        return hashlib.sha256(path.read_bytes().replace(b" " + bytes(home) + b"/", b" ./")).hexdigest()
    prefix = f"{home}/"
    # An entry that leads elsewhere is an input's, and is compared with that.
    return checksum_of_lines(
        f"{key} {without_any_stamp(entry.source.removeprefix(prefix))}{entry.offset}{entry.ranges}"
        if entry.source.startswith(prefix)
        else key
        for key, entry in scp_entries(path)
    )


def output_checksums(directory: Path, home: Path, mapper: Callable[..., Iterable[str]] = map) -> dict[str, str]:
    """The checksum of every file in an output but its record and its logs.

    `home` is where the dir is to lie. `mapper` is map(), or its like with threads.
    """
    paths = {}
    for path in sorted(directory.rglob("*")):
        name = path.relative_to(directory)
        if path.is_file() and name.as_posix() != RECORD and name.parts[0] != "log":
            paths[name.as_posix()] = path
    checksums = mapper(lambda path: output_checksum(path, home), paths.values())
    return dict(zip(paths, checksums, strict=True))


def plain_files(files: Mapping[str, str]) -> dict[str, str]:
    """The checksums of an output's files, by the names that those had before they were stamped."""
    plain = {name: unstamped(name) for name, digest in files.items() if name == stamped(unstamped(name), digest)}
    return {plain.get(name, name): digest for name, digest in files.items()}


def changed_files(record: Record, directory: Path) -> Iterator[str]:
    """The files of the record that are in the dir with other content."""
    home = Path(record.home) if record.home else directory.resolve()
    for name, expected in record.files.items():
        path = directory / name
        if not path.is_file():
            continue
        if path.is_symlink() and is_stamped(name) and path.resolve() == (directory / unstamped(name)).resolve():
            # The file is checked under its plain name.
            continue
        try:
            if output_checksum(path, home, record.version) != expected:
                yield name
        except TrisynthError:
            yield name


def damage(record: Record, directory: Path) -> str | None:
    """What the dir lacks of the record's files, or else which it has changed, as in "lacks text"."""
    if missing := [name for name in record.files if not (directory / name).is_file()]:
        return f"lacks {examples(dict.fromkeys(map(unstamped, missing)))}"
    if changed := list(changed_files(record, directory)):
        return f"has other content in {examples(changed)}"
    return None
