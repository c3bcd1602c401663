"""Which files a command may read for each kind of input. A record holds their checksums."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

from utils_py.ali.alidir import has_only_lattices
from utils_py.ali.timed import textgrid_files
from utils_py.data import provenance
from utils_py.data.datadir import LINE_FILES, DataDir
from utils_py.data.recordings import read_recordings
from utils_py.data.tables import table_names
from utils_py.errors import Skips
from utils_py.feat.config import config_candidates
from utils_py.io.location import Location
from utils_py.lang.langdir import lang_files
from utils_py.model.modeldir import ADAPTING_GMM, MODEL_FILES
from utils_py.runtime.options import Role
from utils_py.runtime.records import RECORD

# What else a model dir or an alignment dir may hold for us to read.
_BESIDE_MODEL = re.compile(r"ali\.\d+\.gz|trans\.\d+|post\.ark|num_jobs|\w+\.npz|\w+\.json")
# How the name of a lhotse manifest ends.
_MANIFEST = re.compile(r"\.(jsonl?|ya?ml)(\.gz)?$", re.IGNORECASE)


def input_files(path: Path, role: Role) -> list[Path]:
    """The files that a command may read for one of its inputs."""
    if not path.is_dir():
        return [path] if path.is_file() else []
    if role in ("data", "durations", "audio"):
        candidates = list(_data_files(path, role))
    elif role == "recordings":
        candidates = list(_recording_files(path))
    elif role == "lang":
        candidates = lang_files(path)
    elif role == "lattices" or (role == "model" and has_only_lattices(path)):
        candidates = [*_model_files(path), *path.glob("lat.*.gz")]
    elif role == "model":
        candidates = _model_files(path)
    else:
        candidates = list(path.rglob("*"))
    return sorted({file for file in candidates if file.is_file() and file.name != RECORD})


def may_lie_anywhere(path: Path, role: Role, files: list[Path]) -> bool:
    """Whether an input with these `files` gives the same output wherever it lies.

    That holds for one plain file and for a folder of them, since a command copies what it needs from those.
    An output may point into a data dir, and a manifest may name audio by its path from the manifest.
    """
    is_plain = bool(files) and (role == "file" or path.is_file())
    return is_plain and not any(_MANIFEST.search(file.name) for file in files)


def _recording_files(directory: Path) -> Iterator[Path]:
    for name in ("wav.scp", "segments", "utt2spk"):
        yield directory / name
    for recording in read_recordings(directory, Skips()):
        yield from Location.parse(recording.entry).files()


def _model_files(directory: Path) -> list[Path]:
    """Those of a model dir or an alignment dir, or else the TextGrids that stand in for one."""
    files = [
        file
        for file in directory.iterdir()
        if file.name != RECORD and (file.name in MODEL_FILES or _BESIDE_MODEL.fullmatch(file.name))
    ]
    adapting_gmm = [directory / ADAPTING_GMM / name for name in MODEL_FILES]
    return (files or textgrid_files(directory)) + adapting_gmm


def _data_files(directory: Path, role: Role) -> Iterator[Path]:
    """The tables and option files of a data dir, and the archives and any audio that its tables point at."""
    for name in (*table_names(directory), *LINE_FILES, *provenance.COLUMNS, "frame_shift"):
        yield directory / name
    yield from directory.glob("conf/*.conf")
    yield from config_candidates(directory)

    tables = DataDir.read(directory).tables
    duration_table = "reco2dur" if "segments" in tables else "utt2dur"
    reads_audio = role == "audio" or (role == "durations" and duration_table not in tables)
    for name, table in tables.items():
        if name.endswith(".scp") and (reads_audio or name != "wav.scp"):
            for source in {Location.parse(entry).source for entry in table.values()}:
                yield from Location(source).files()
