"""The pinned releases in tests/data, and how the recipe dir of one is unpacked.

Checksums are computed here, not by trisynth, so that a change in trisynth's way of computing them is noticed.
"""

import gzip
import hashlib
import json
import os
import shlex
import subprocess
import sys
import tarfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from tests.helpers import ROOT, load_json

RECORD = "trisynth.json"
# Where every release is run when it is pinned. The absolute paths in its outputs start with this.
ORIGINAL_PLACE = Path("/srv/recipe")
# Where its own files, such as conf/mfcc.conf, lie then.
ORIGINAL_CHECKOUT = Path("/srv/trisynth")


@dataclass(frozen=True)
class Command:
    words: list[str]
    # The file that keeps what the command prints.
    stdout: str | None = None


def read_calls(path: Path) -> list[list[str]]:
    """The words of each line that has any, split as a shell does."""
    calls = [shlex.split(line, comments=True) for line in path.read_text("utf-8").splitlines()]
    return [words for words in calls if words]


def shell(*words: str | Path) -> subprocess.CompletedProcess[str]:
    """Run a script with the Python of the tests, so that it sets up no .venv."""
    environment = os.environ | {"TRISYNTH_VENV": sys.prefix, "PYTHONPATH": str(ROOT)}
    return subprocess.run(words, env=environment, capture_output=True, text=True, check=False)


@dataclass(frozen=True)
class Release:
    """A dir tests/data/release_<commit>, whose README describes its files."""

    path: Path

    @property
    def name(self) -> str:
        return self.path.name.removeprefix("release_")

    @cached_property
    def interface(self) -> dict:
        return load_json(self.path / "interface.json")

    @cached_property
    def commands(self) -> list[Command]:
        commands = []
        for words in read_calls(self.path / "commands.txt"):
            commands.append(Command(words[:-2], words[-1]) if words[-2] == ">" else Command(words))
        return commands

    @cached_property
    def files(self) -> dict[str, bytes]:
        """The recipe dir as the release left it."""
        with tarfile.open(self.path / "recipe.tar.xz") as archive:
            return {member.name: archive.extractfile(member).read() for member in archive}

    @cached_property
    def records(self) -> dict[str, dict]:
        """The record of each output dir."""
        names = [Path(name) for name in self.files if Path(name).name == RECORD]
        return {str(name.parent): json.loads(self.files[str(name)]) for name in names}

    def made_with(self, directory: str) -> list[str]:
        """An output dir and its twins: all that one run of a command wrote."""
        settings = self.records[directory]["settings"]
        return [name for name, record in self.records.items() if record["settings"] == settings]

    def dirs_with(self, file_name: str) -> list[str]:
        """The output dirs that have a file of this name, and such dirs within them."""
        paths = [Path(directory, name) for directory, record in self.records.items() for name in record["files"]]
        dirs = [str(path.parent) for path in paths if path.name == file_name]
        assert dirs, f"release {self.name} has no dir with {file_name}"
        return dirs

    def unpack(self, recipe: Path) -> None:
        """Write the recipe dir as it would be if the release had been run in `recipe`."""
        moved = {name: _relocate(name, content, recipe) for name, content in self.files.items()}
        for name, content in moved.items():
            (recipe / name).parent.mkdir(parents=True, exist_ok=True)
            (recipe / name).write_bytes(content)
        for directory in self.records:
            record = (recipe / directory / RECORD).read_text("utf-8")
            for old, new in self._moved_checksums(directory, moved, recipe).items():
                record = record.replace(old, new)
            (recipe / directory / RECORD).write_text(record, "utf-8")

    def _moved_checksums(self, directory: str, moved: dict[str, bytes], recipe: Path) -> dict[str, str]:
        """Verify each checksum of a record, and map it to the checksum of the same file in the new place."""
        record = self.records[directory]
        checksums = {}
        for name, recorded in record["inputs"].items():
            if Path(name).is_relative_to(ORIGINAL_CHECKOUT):
                continue
            assert recorded == _sha256(self.files[name]), f"{directory}: the input {name} is not as recorded"
            checksums[recorded] = _sha256(moved[name])
        for file_name, recorded in record["files"].items():
            name = f"{directory}/{file_name}"
            original = _output_checksum(name, self.files[name], ORIGINAL_PLACE / directory)
            assert recorded == original, f"{name} is not as recorded"
            checksums[recorded] = _output_checksum(name, moved[name], recipe / directory)
        return checksums


def _relocate(name: str, content: bytes, recipe: Path) -> bytes:
    if name.endswith(".jsonl.gz"):
        return gzip.compress(_relocate("", gzip.decompress(content), recipe), mtime=0)
    return content.replace(bytes(ORIGINAL_PLACE), bytes(recipe))


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _output_checksum(name: str, content: bytes, output_dir: Path) -> str:
    """In an scp file, paths into the output dir itself count as relative."""
    if name.endswith(".scp"):
        content = content.replace(b" " + bytes(output_dir) + b"/", b" ./")
    return _sha256(content)


RELEASES = [Release(path) for path in sorted(ROOT.glob("tests/data/release_*"))]
