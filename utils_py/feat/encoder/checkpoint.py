"""Finding an encoder's files, on the Hugging Face hub or in a dir, at one fixed revision."""

from __future__ import annotations

import hashlib
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from utils_py.errors import TrisynthError, excerpt, import_extra
from utils_py.feat.encoder.hub import EXAMPLE, snapshot
from utils_py.runtime.records import checksum

# By the model_type of config.json: the family, and the key that gives the number of transformer layers.
_MODEL_TYPES = {
    "whisper": ("whisper", "encoder_layers"),
    # XLS-R and MMS are of this type too.
    "wav2vec2": ("wav2vec2", "num_hidden_layers"),
    "hubert": ("wav2vec2", "num_hidden_layers"),
    "wavlm": ("wav2vec2", "num_hidden_layers"),
    "wav2vec2-bert": ("w2v-bert", "num_hidden_layers"),
}
# Nothing else is downloaded or read: no pickled weights, and no code.
_MODEL_CONFIG = "config.json"
# The feature extractor's options. transformers 5 puts them within the second file when it saves a processor.
_EXTRACTOR_CONFIGS = ("preprocessor_config.json", "processor_config.json")
_WEIGHT_FILES = ("model.safetensors", "model.safetensors.index.json", "model-*-of-*.safetensors")
_DECODER = re.compile(r"(model\.)?decoder\.|proj_out\.")


@dataclass(frozen=True)
class Checkpoint:
    """An encoder whose files are on this machine."""

    # Its name on the hub, or the absolute path of the user's dir.
    name: str
    # The hub's commit, or a checksum of the dir's files.
    revision: str
    path: Path
    # whisper, wav2vec2 or w2v-bert.
    family: str
    num_layers: int

    @classmethod
    def open(cls, name: str, revision: str = "") -> Checkpoint:
        """Download it if need be. Without a revision, the one in the local cache is taken, or else the hub's latest."""
        for library in ("torch", "transformers"):
            import_extra(library, "encoder")
        path = locate(name, revision)
        _require_files(path, name)
        if Path(name).is_dir():
            return cls(str(path), _dir_revision(path, revision), path, *_architecture(path, name))
        return cls(name, path.name, path, *_architecture(path, name))

    def configs(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The options of the model, and those of its feature extractor."""
        model, extractor = (_read_config(file, self.name) for file in _config_files(self.path))
        return model, extractor.get("feature_extractor", extractor)

    def tensors(self) -> dict[str, Any]:
        """The weights by their names, but for any decoder's. They are mapped into memory, and read when used."""
        from safetensors import SafetensorError
        from safetensors.torch import load_file

        tensors: dict[str, Any] = {}
        for path in _weight_files(self.path):
            try:
                tensors |= load_file(path) if path.suffix == ".safetensors" else {}
            except SafetensorError as error:
                raise TrisynthError(
                    f"{self.name}: {path.name} cannot be loaded ({excerpt(str(error), 200)}). Download it again."
                ) from None
        return {name: tensor for name, tensor in tensors.items() if not _DECODER.match(name)}


def locate(name: str, revision: str) -> Path:
    """The dir of an encoder: the user's own, or one in the hub client's cache, after any download."""
    if Path(name).is_dir():
        return Path(name).resolve()
    if Path(name).is_absolute() or name.startswith(".") or Path(name).exists():
        raise TrisynthError(
            f"{name}: no such directory. Expected the dir of an encoder, with config.json and model.safetensors, "
            f"or its name on the Hugging Face hub, such as {EXAMPLE}."
        )
    return snapshot(name, revision, (_MODEL_CONFIG, *_EXTRACTOR_CONFIGS, *_WEIGHT_FILES), _is_whole)


def _weight_files(path: Path) -> list[Path]:
    return sorted(file for pattern in _WEIGHT_FILES for file in path.glob(pattern))


def _config_files(path: Path) -> tuple[Path, Path]:
    """That of the model, and that of its feature extractor. Either may be missing."""
    extractors = [path / name for name in _EXTRACTOR_CONFIGS]
    return path / _MODEL_CONFIG, next(filter(Path.is_file, extractors), extractors[0])


def _read_config(path: Path, name: str) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError, RecursionError):
        raise _damaged(path.name, name) from None


def _damaged(file: str, name: str) -> TrisynthError:
    return TrisynthError(f"{name}: its {file} is damaged. Download or save the model again.")


def _is_whole(path: Path) -> bool:
    """A download that was cut short may lack any file, or some of those that share the weights."""
    shards = [file.stem for file in path.glob(_WEIGHT_FILES[-1])]
    has_shards = bool(shards) and shards[0].rpartition("-")[2].lstrip("0") == str(len(shards))
    return all(map(Path.is_file, _config_files(path))) and (has_shards or (path / _WEIGHT_FILES[0]).is_file())


def _require_files(path: Path, name: str) -> None:
    for file in _config_files(path):
        if not file.is_file():
            raise TrisynthError(f"{name}: has no {file.name}. Expected a speech encoder as transformers saves it.")
    if not _weight_files(path):
        raise TrisynthError(
            f"{name}: has no model.safetensors. Other weights are pickles, which can run code, so they are never "
            "loaded. Pass a revision that has the file as --encoder-revision (the hub's conversions are named like "
            "refs/pr/1), or a dir with the converted model."
        )


def _dir_revision(path: Path, expected: str) -> str:
    files = [*_config_files(path), *_weight_files(path)]
    revision = hashlib.sha256(" ".join(map(checksum, files)).encode()).hexdigest()
    if expected and revision != expected:
        raise TrisynthError(
            f"{path}: is not the encoder that these features were made with, since its files have changed. "
            "Restore them, or compute all the features again."
        )
    return revision


def _architecture(path: Path, name: str) -> tuple[str, int]:
    """The family, and the number of transformer layers."""
    config = _read_config(path / _MODEL_CONFIG, name)
    try:
        model_type = str(config["model_type"])
        if model_type in _MODEL_TYPES:
            family, depth_key = _MODEL_TYPES[model_type]
            return family, int(config[depth_key])
    except (ValueError, LookupError, TypeError):
        raise _damaged(_MODEL_CONFIG, name) from None
    raise TrisynthError(
        f"{name}: is a model of the type '{excerpt(model_type)}'. Expected one of {', '.join(_MODEL_TYPES)}, "
        f"such as {EXAMPLE}."
    )
