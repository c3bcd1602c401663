"""The inputs of a run, each as the parts that the command reads from it."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import get_args

from utils_py.data import provenance
from utils_py.data.datadir import LINE_FILES, USUAL_FRAME_SHIFT, DataDir
from utils_py.data.recordings import read_recordings
from utils_py.errors import Skips
from utils_py.feat.config import config_candidates, encoder_config
from utils_py.inputs.digests import Mapper, audio_digest, matrix_digest, table_digest
from utils_py.inputs.files import input_files
from utils_py.io.location import Location
from utils_py.runtime.options import DataRole, Role, specs
from utils_py.runtime.records import RECORD, checksum, checksum_of_lines, output_checksum

# The part of a data dir that stands for its audio. That of wav.scp has only the keys.
AUDIO = "audio"
_DATA_ROLES = get_args(DataRole)
_FEATURE_TABLES = ("feats.scp", "cmvn.scp", "vad.scp", "utt2num_frames")


@dataclass(frozen=True)
class Part:
    """A file, or what a table leads to. `path` is that of the file or the table."""

    path: Path
    digest: Callable[[], str]
    # The scp entries whose files are read.
    entries: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Input:
    """One path that a command was given to read."""

    # The name of its argument or option, and its place among the values of that.
    name: str
    index: int
    path: Path
    role: Role
    # The run's outputs, which may lie within a folder that it reads, and are no part of that.
    outputs: Sequence[Path]
    mapper: Mapper

    @property
    def label(self) -> str:
        """How a record names it, as in <data> and <data 2>."""
        return f"<{self.name} {self.index + 1}>" if self.index else f"<{self.name}>"

    @cached_property
    def data(self) -> DataDir | None:
        """The input, if it is a data dir."""
        return DataDir.read(self.path) if self.role in _DATA_ROLES and self.path.is_dir() else None

    @cached_property
    def scps(self) -> dict[str, dict[str, str]]:
        """Its scp tables, read or not. An output may copy their entries."""
        if self.role == "recordings" and self.path.is_dir():
            recordings = read_recordings(self.path, Skips())
            return {"wav.scp": {recording.name: str(recording.entry) for recording in recordings}}
        return {name: table for name, table in self.data.tables.items() if name.endswith(".scp")} if self.data else {}

    @cached_property
    def parts(self) -> dict[str, Part]:
        """By their names within the input."""
        if self.data:
            return dict(self._data_parts(self.data))
        if self.scps:
            return dict(self._recording_parts())
        if self.path.is_file():
            return {self.path.name: _file(self.path)}
        root = self.path.resolve()
        within = [out.resolve().relative_to(root) for out in self.outputs if root in out.resolve().parents]
        names = (file.relative_to(self.path) for file in input_files(self.path, self.role))
        return {name.as_posix(): _file(self.path / name) for name in names if not any(map(name.is_relative_to, within))}

    def files(self) -> Iterator[Path]:
        """Every file that it has or points at."""
        yield from (part.path for part in self.parts.values())
        for table in self.scps.values():
            yield from files_behind(table.values())

    def _data_parts(self, data: DataDir) -> Iterator[tuple[str, Part]]:
        reads_features = self.role != "audio-only"
        for name, table in data.tables.items():
            if not reads_features and name in _FEATURE_TABLES:
                continue
            if name == "wav.scp":
                yield name, Part(self.path / name, partial(checksum_of_lines, sorted(table)))
            elif name.endswith(".scp"):
                yield name, Part(self.path / name, partial(matrix_digest, table, name == "vad.scp", self.mapper), table)
            elif name in ("utt2dur", "reco2dur"):
                yield name, Part(self.path / name, partial(_durations_digest, table))
            else:
                yield name, Part(self.path / name, partial(table_digest, table))
        duration_table = "reco2dur" if "segments" in data.tables else "utt2dur"
        measures = self.role == "durations" and duration_table not in data.tables
        if "wav.scp" in data.tables and (measures or self.role in ("audio", "audio-only")):
            yield AUDIO, self._audio(self.path / "wav.scp")
        yield from self._present((*LINE_FILES, *provenance.COLUMNS))
        if reads_features:
            shift = f"{data.frame_shift or USUAL_FRAME_SHIFT:g}"
            yield "frame_shift", Part(self.path / "frame_shift", partial(checksum_of_lines, [shift]))
            configs = {*self.path.glob("conf/*.conf"), *config_candidates(self.path)}
            for name in sorted({config.name for config in configs}):
                alike = sorted(config for config in configs if config.name == name)
                yield f"conf/{name}", Part(alike[0], partial(_digest_of_alike, alike))

    def _recording_parts(self) -> Iterator[tuple[str, Part]]:
        yield AUDIO, self._audio(self.path / "wav.scp" if (self.path / "wav.scp").is_file() else self.path)
        yield from self._present(("segments", "utt2spk"))

    def _present(self, names: Iterable[str]) -> Iterator[tuple[str, Part]]:
        return ((name, _file(self.path / name)) for name in names if (self.path / name).is_file())

    def _audio(self, path: Path) -> Part:
        return Part(path, partial(audio_digest, self.scps["wav.scp"], self.mapper), self.scps["wav.scp"])


def inputs_of(args: object, outputs: Sequence[Path], mapper: Mapper) -> list[Input]:
    """Those among a command's arguments and options."""
    values = {spec.name: spec.get(args) for spec in specs(type(args))}
    inputs = []
    for spec in specs(type(args)):
        if spec.role in ("setting", "run", "out") or values[spec.name] is None:
            continue
        for index, path in enumerate(values[spec.name] if spec.repeats else [values[spec.name]]):
            role = spec.role
            # Synthesis splices the real audio if it is asked to, and always for an encoder's features.
            asks_for_audio = values.get("real-audio") or values.get("generator") == "waveform"
            if role in _DATA_ROLES and "real-audio" in values and (asks_for_audio or encoder_config(path)):
                role = "audio"
            inputs.append(Input(spec.name, index, path, role, outputs, mapper))
    return inputs


def digests_of(inputs: Iterable[Input], mapper: Mapper) -> dict[str, str]:
    """The checksum of each part, by a label such as <data>/text."""
    parts = {f"{given.label}/{name}": part for given in inputs for name, part in given.parts.items()}
    # A table shares out its own work.
    plain = [label for label, part in parts.items() if not part.entries]
    digests = dict(zip(plain, mapper(lambda label: parts[label].digest(), plain), strict=True))
    return {label: digests.get(label) or parts[label].digest() for label in sorted(parts)}


def files_behind(entries: Iterable[str]) -> Iterator[Path]:
    """The files that scp entries read, as far as they exist."""
    for source in dict.fromkeys(Location.parse(entry).source for entry in entries):
        yield from Location(source).files()


def missing_files(entries: Iterable[str]) -> Iterator[Path]:
    """The files that a table's entries name, and that are not there. Of a pipe's words, only absolute paths count."""
    for source in dict.fromkeys(Location.parse(entry).source for entry in entries):
        location = Location(source)
        paths = [path for path in location.paths() if location.command is None or path.is_absolute()]
        yield from (path for path in paths if not os.access(path, os.F_OK))


def _file(path: Path) -> Part:
    """A folder of ours, such as that of track-formants, has scp files that name it."""
    if path.suffix == ".scp" and (path.parent / RECORD).is_file():
        return Part(path, partial(output_checksum, path, path.parent.resolve()))
    return Part(path, partial(checksum, path))


def _durations_digest(table: Mapping[str, str]) -> str:
    """Programs write durations with more or fewer digits."""
    return table_digest({key: f"{float(seconds):.2f}" for key, seconds in table.items()})


def _digest_of_alike(files: Sequence[Path]) -> str:
    """Option files of one name may lie with each of a dir's archives."""
    digests = sorted(set(map(checksum, files)))
    return digests[0] if len(digests) == 1 else checksum_of_lines(digests)
