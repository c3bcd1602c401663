"""Which files a command may read for each kind of input. A record holds their checksums."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

from utils_py.ali.timed import textgrid_files
from utils_py.data.datadir import LINE_FILES, DataDir
from utils_py.data.tables import table_names
from utils_py.feat.config import config_candidates
from utils_py.io.location import Location
from utils_py.lang.langdir import lang_files
from utils_py.model.modeldir import ADAPTING_GMM, MODEL_FILES
from utils_py.runtime.options import Role
from utils_py.runtime.records import RECORD

_BESIDE_MODEL = re.compile(r"ali\.\d+\.gz|trans\.\d+|num_jobs|\w+\.npz|\w+\.json")


def input_files(path: Path, role: Role) -> list[Path]:
    """The files that a command may read for one of its inputs."""
    if not path.is_dir():
        return [path] if path.is_file() else []
    if role in ("data", "durations", "audio"):
        found = list(_data_files(path, role))
    elif role == "lang":
        found = lang_files(path)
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
