"""trisynth.json: the command, settings and inputs that made a dir, and what it held when made."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from utils_py.datadir import LINE_FILES, DataDir
from utils_py.datatables import table_names
from utils_py.errors import TrisynthError
from utils_py.featconf import config_candidates
from utils_py.location import Location
from utils_py.options import Role
from utils_py.textfile import read_json, write_json

RECORD = "trisynth.json"
_FORMAT, _VERSION = "trisynth-record", 1

MODEL_FILES = (
    "final.mdl",
    "final.alimdl",
    "final.mat",
    "full.mat",
    "final.occs",
    "tree",
    "phones.txt",
    "cmvn_opts",
    "delta_opts",
    "splice_opts",
)
# The dir, within that of an nnet2 model, with the GMM that gives its fMLLR transforms.
ADAPTING_GMM = "gmm"
_BESIDE_MODEL = re.compile(r"ali\.\d+\.gz|trans\.\d+|num_jobs|\w+\.npz|\w+\.json")


@dataclass(frozen=True)
class Record:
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
    libraries: dict[str, str]

    @classmethod
    def read(cls, directory: Path) -> Record:
        path = directory / RECORD
        if not path.is_file():
            raise TrisynthError(f"{path}: no such file. Expected a dir that trisynth made: check the path.")
        document = read_json(path, _FORMAT, _VERSION)
        kinds = {name: str if kind == "str" else dict for name, kind in cls.__annotations__.items()}
        if not all(isinstance(document.get(name), kind) for name, kind in kinds.items()):
            raise TrisynthError(f"{path}: damaged. Delete the dir and run the step that made it again.")
        return cls(**{name: document[name] for name in kinds})

    @property
    def fingerprint(self) -> str:
        """The same for two runs that must give the same result."""
        cause = (self.trisynth, self.command, self.settings, self.inputs, self.libraries)
        return hashlib.sha256(repr(cause).encode()).hexdigest()[:16]

    def write(self, directory: Path) -> None:
        write_json(directory / RECORD, _FORMAT, _VERSION, asdict(self))


def checksum(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            digest.update(block)
    return digest.hexdigest()


def output_checksum(path: Path, home: Path) -> str:
    """As checksum(), but an scp file counts as the same wherever its dir, `home`, has been put."""
    if path.suffix != ".scp":
        return checksum(path)
    return hashlib.sha256(path.read_bytes().replace(b" " + bytes(home) + b"/", b" ./")).hexdigest()


def output_checksums(directory: Path, home: Path) -> dict[str, str]:
    names = (path.relative_to(directory) for path in sorted(directory.rglob("*")) if path.is_file())
    kept = (name for name in names if name.as_posix() != RECORD and name.parts[0] != "log")
    return {name.as_posix(): output_checksum(directory / name, home) for name in kept}


def textgrid_files(directory: Path) -> list[Path]:
    return sorted(path for path in directory.rglob("*") if path.suffix.lower() == ".textgrid")


def input_files(path: Path, role: Role) -> list[Path]:
    """The files that a command may read for one of its inputs."""
    if not path.is_dir():
        return [path] if path.is_file() else []
    if role in ("data", "durations", "audio"):
        found = list(_data_files(path, role))
    elif role == "lang":
        found = [*path.glob("*"), *path.glob("phones/*")]
    elif role == "model":
        found = [file for file in path.iterdir() if file.name in MODEL_FILES or _BESIDE_MODEL.fullmatch(file.name)]
        found = [file for file in found if file.name != RECORD] or textgrid_files(path)
        found += [path / ADAPTING_GMM / name for name in MODEL_FILES]
    else:
        found = list(path.rglob("*"))
    return sorted({file for file in found if file.is_file() and file.name != RECORD})


def _data_files(path: Path, role: Role) -> Iterator[Path]:
    yield from (path / name for name in (*table_names(path), *LINE_FILES, "frame_shift"))
    yield from [*path.glob("conf/*.conf"), *config_candidates(path)]
    tables = DataDir.read(path).tables
    untimed = ("reco2dur" if "segments" in tables else "utt2dur") not in tables
    audio = role == "audio" or (role == "durations" and untimed)
    for name, table in tables.items():
        if name.endswith(".scp") and (audio or name != "wav.scp"):
            for source in {Location.parse(entry).source for entry in table.values()}:
                yield from Location(source).files()
