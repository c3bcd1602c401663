"""Which files a command may read from an input that is no data dir."""

from __future__ import annotations

import re
from pathlib import Path

from utils_py.ali.alidir import has_only_lattices
from utils_py.ali.timed import textgrid_files
from utils_py.data.folders import visible_files
from utils_py.lang.langdir import lang_files
from utils_py.model.modeldir import ADAPTING_GMM, MODEL_FILES, RECOGNISER_FILE
from utils_py.runtime.options import Role
from utils_py.runtime.records import RECORD

# What else a model dir or an alignment dir may hold for us to read.
_BESIDE_MODEL = re.compile(r"ali\.\d+\.gz|trans\.\d+|post\.ark|num_jobs|\w+\.npz|\w+\.json")


def input_files(path: Path, role: Role) -> list[Path]:
    """The files that a command may read for one of its inputs."""
    if not path.is_dir():
        return [path] if path.is_file() else []
    if role == "lang":
        candidates = lang_files(path)
    elif role == "lattices" or (role == "model" and has_only_lattices(path)):
        candidates = [*_model_files(path), *path.glob("lat.*.gz")]
    elif role == "model" and not (path / RECOGNISER_FILE).is_file():
        candidates = _model_files(path)
    else:
        candidates = visible_files(path)
    return sorted({file for file in candidates if file.is_file() and file.name != RECORD})


def _model_files(directory: Path) -> list[Path]:
    """Those of a model dir or an alignment dir, or else the TextGrids that stand in for one."""
    files = [
        file
        for file in directory.iterdir()
        if file.name != RECORD and (file.name in MODEL_FILES or _BESIDE_MODEL.fullmatch(file.name))
    ]
    adapting_gmm = [directory / ADAPTING_GMM / name for name in MODEL_FILES]
    return (files or textgrid_files(directory)) + adapting_gmm
