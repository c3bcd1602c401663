"""Finding an encoder's files, on the Hugging Face hub or in a dir, at one fixed revision."""

from __future__ import annotations

import hashlib
import json
import re
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from utils_py.errors import TrisynthError, excerpt, import_extra
from utils_py.runtime.records import checksum

# By the model_type of config.json: the family, and the key that gives the number of transformer layers.
_MODEL_TYPES = {
    "whisper": ("whisper", "encoder_layers"),
    # XLS-R and MMS are of this type too.
    "wav2vec2": ("wav2vec2", "num_hidden_layers"),
    "hubert": ("wav2vec2", "num_hidden_layers"),
    "wavlm": ("wav2vec2", "num_hidden_layers"),
}
# Nothing else is downloaded or read: no pickled weights, and no code.
_CONFIG_FILES = ("config.json", "preprocessor_config.json")
_WEIGHT_FILES = ("model.safetensors", "model.safetensors.index.json", "model-*-of-*.safetensors")
_DECODER = re.compile(r"(model\.)?decoder\.|proj_out\.")
_EXAMPLE = "openai/whisper-base"


@dataclass(frozen=True)
class Checkpoint:
    """An encoder whose files are on this machine."""

    # Its name on the hub, or the absolute path of the user's dir.
    name: str
    # The hub's commit, or a checksum of the dir's files.
    revision: str
    path: Path
    # whisper or wav2vec2.
    family: str
    num_layers: int

    @classmethod
    def open(cls, name: str, revision: str = "") -> Checkpoint:
        """Download it if need be. Without a revision, the one in the local cache is taken, or else the hub's latest."""
        for library in ("torch", "transformers"):
            import_extra(library, "encoder")
        if Path(name).is_dir():
            path = Path(name).resolve()
            _require_files(path, name)
            return cls(str(path), _dir_revision(path, revision), path, *_architecture(path, name))
        if Path(name).is_absolute() or name.startswith(".") or Path(name).exists():
            raise TrisynthError(
                f"{name}: no such directory. Expected the dir of an encoder, with config.json and model.safetensors, "
                f"or its name on the Hugging Face hub, such as {_EXAMPLE}."
            )
        path = _snapshot(name, revision)
        _require_files(path, name)
        return cls(name, path.name, path, *_architecture(path, name))

    def copy_encoder(self, target: Path) -> str:
        """Write a dir with all but any decoder, and return its revision."""
        from safetensors import safe_open
        from safetensors.torch import save_file

        target.mkdir()
        for name in _CONFIG_FILES:
            # transformers notes the dir that it loaded a model from, and the copy is handed on.
            config = json.loads((self.path / name).read_bytes())
            kept = {key: value for key, value in config.items() if not key.endswith("name_or_path")}
            (target / name).write_text(json.dumps(kept, indent=2) + "\n", "utf-8")
        tensors: dict[str, Any] = {}
        for path in _weight_files(self.path):
            if path.suffix == ".safetensors":
                with safe_open(path, "pt") as file:
                    names = [name for name in file.keys() if not _DECODER.match(name)]  # noqa: SIM118
                    tensors |= {name: file.get_tensor(name) for name in names}
        save_file(tensors, target / _WEIGHT_FILES[0], {"format": "pt"})
        # The library lets only the owner read it.
        shutil.copymode(target / _CONFIG_FILES[0], target / _WEIGHT_FILES[0])
        return _dir_revision(target, "")


def _weight_files(path: Path) -> list[Path]:
    return sorted(file for pattern in _WEIGHT_FILES for file in path.glob(pattern))


def _snapshot(name: str, revision: str) -> Path:
    """The dir in the hub client's cache, which is named for its commit."""
    hub = import_extra("huggingface_hub", "encoder")
    request = {"revision": revision or None, "allow_patterns": [*_CONFIG_FILES, *_WEIGHT_FILES]}
    # The client raises errors of many kinds, its HTTP library's among them.
    try:
        cached = Path(hub.snapshot_download(name, local_files_only=True, **request))
    except Exception:
        cached = None
    if cached and _weight_files(cached) and all((cached / file).is_file() for file in _CONFIG_FILES):
        return cached
    try:
        return Path(hub.snapshot_download(name, **request))
    except Exception as error:
        at_revision = f" at revision {revision}" if revision else ""
        raise TrisynthError(
            f"{excerpt(name)}: not a dir here, and cannot be downloaded from the Hugging Face hub{at_revision} "
            f"({type(error).__name__}). Check the name, which looks like {_EXAMPLE}, and the network. Or download "
            "the model on another machine, and pass its dir."
        ) from None


def _require_files(path: Path, name: str) -> None:
    for file in _CONFIG_FILES:
        if not (path / file).is_file():
            raise TrisynthError(f"{name}: has no {file}. Expected a speech encoder as transformers saves it.")
    if not _weight_files(path):
        raise TrisynthError(
            f"{name}: has no model.safetensors. Other weights are pickles, which can run code, so they are never "
            "loaded. Pass a revision that has the file as --encoder-revision (the hub's conversions are named like "
            "refs/pr/1), or a dir with the converted model."
        )


def _dir_revision(path: Path, expected: str) -> str:
    files = [*(path / file for file in _CONFIG_FILES), *_weight_files(path)]
    revision = hashlib.sha256(" ".join(map(checksum, files)).encode()).hexdigest()
    if expected and revision != expected:
        raise TrisynthError(
            f"{path}: is not the encoder that these features were made with, since its files have changed. "
            "Restore them, or compute all the features again."
        )
    return revision


def _architecture(path: Path, name: str) -> tuple[str, int]:
    """The family, and the number of transformer layers."""
    try:
        config: dict[str, Any] = json.loads((path / "config.json").read_bytes())
        model_type = str(config["model_type"])
        if model_type in _MODEL_TYPES:
            family, depth_key = _MODEL_TYPES[model_type]
            return family, int(config[depth_key])
    except (ValueError, LookupError, TypeError):
        raise TrisynthError(f"{name}: its config.json is damaged. Download or save the model again.") from None
    raise TrisynthError(
        f"{name}: is a model of the type '{excerpt(model_type)}'. Expected one of {', '.join(_MODEL_TYPES)}, "
        f"such as {_EXAMPLE}."
    )
