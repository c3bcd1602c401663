"""The kinds of acoustic model, and the file that records which of them a model dir holds."""

from __future__ import annotations

import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.decoding.word_ends import WORD_END_TOKEN
from steps_py.libs.engine.protocol import USUAL_STRIDE, Recogniser
from utils_py.errors import TrisynthError, excerpt, require_files
from utils_py.feat.record import FEATURES_FILE, FeatureRecord
from utils_py.io.arrayfile import ArrayFile
from utils_py.io.opening import open_reader
from utils_py.io.textfile import read_json, write_json
from utils_py.model.modeldir import FRAME_SUBSAMPLING_FILE, KIND_FILE, NETWORK_FILE, NO_MODEL_REMEDY
from utils_py.model.transitions import TransitionModel

_FORMAT = "trisynth-model"
_VERSION = 1
NETWORK_FORMAT = "trisynth-nnet"
# Version 2 may hold several networks.
NETWORK_VERSION = 2


@dataclass(frozen=True)
class ModelKind:
    """A kind of acoustic model. A dir of any kind has a `final.mdl` that starts with its transition model.

    description: what a message calls such a model.
    recognisers: for each engine that runs it, the `Recogniser` that opens it, as "module:class" within that engine's
                 package. It is imported only when it is used. It takes the model dir, the language model, and the
                 embedded engine's `Jobs` or the Kaldi engine's `Workspace`. The first engine is the one preferred.
    """

    description: str
    recognisers: Mapping[str, str]

    @property
    def engines(self) -> list[str]:
        return list(self.recognisers)


MODEL_KINDS = {
    "gmm": ModelKind("a GMM", {"embedded": "recogniser:GmmRecogniser", "kaldi": "recogniser:GmmRecogniser"}),
    "hybrid": ModelKind("the embedded engine's hybrid network", {"embedded": "recogniser:HybridRecogniser"}),
    "ctc": ModelKind("the embedded engine's CTC network", {"embedded": "recogniser:CtcRecogniser"}),
    "nnet2": ModelKind("a network of Kaldi's nnet2", {"kaldi": "recogniser:Nnet2Recogniser"}),
    "chain": ModelKind("a chain model", {"kaldi": "recogniser:ChainRecogniser"}),
}


def write_records(model_dir: Path, name: str, features: FeatureRecord) -> None:
    """Record the kind of a model that has just been trained, and the features that it takes."""
    write_kind(model_dir, name)
    features.write(model_dir / FEATURES_FILE)


def write_kind(model_dir: Path, name: str) -> None:
    """Record that the dir holds a model of the kind that MODEL_KINDS has under `name`."""
    write_json(model_dir / KIND_FILE, _FORMAT, _VERSION, {"kind": name})


def read_kind(model_dir: Path) -> ModelKind:
    """The kind of the model in a model dir or an alignment dir."""
    require_files(model_dir, ["final.mdl"], NO_MODEL_REMEDY)
    path = model_dir / KIND_FILE
    if not path.is_file():
        return MODEL_KINDS[_kind_by_content(model_dir)]
    name = str(read_json(path, _FORMAT, _VERSION).get("kind"))
    if name not in MODEL_KINDS:
        raise TrisynthError(
            f"{path}: the kind is '{excerpt(name)}'. Expected one of {', '.join(MODEL_KINDS)}. "
            "Upgrade trisynth, or train the model again."
        )
    return MODEL_KINDS[name]


def recogniser_class(model_dir: Path, engine: str) -> Callable[..., Recogniser]:
    """The class with which an engine opens the model. An engine that cannot run it is refused."""
    kind = read_kind(model_dir)
    if engine not in kind.engines:
        raise TrisynthError(
            f"{model_dir}: holds {kind.description}, which --engine {engine} cannot run. "
            f"Use --engine {kind.engines[0]}."
        )
    return pkgutil.resolve_name(f"{__package__}.{engine}.{kind.recognisers[engine]}")


def predicts_word_ends(model_dir: Path) -> bool:
    """Whether the model is a CTC network that was trained with --word-ends."""
    return (model_dir / NETWORK_FILE).is_file() and WORD_END_TOKEN in _network_tokens(model_dir)


def ctc_outputs(model_dir: Path, lm: LanguageModel) -> tuple[list[str], int]:
    """The tokens that a CTC network is decoded with, and the frames of one of its steps."""
    header = ArrayFile(model_dir / NETWORK_FILE, NETWORK_FORMAT, NETWORK_VERSION).header
    # A language model of phones has no use for the ends of words.
    tokens = [str(token) for token in header["tokens"] if lm.unit == "word" or token != WORD_END_TOKEN]
    return tokens, header.get("stride", USUAL_STRIDE)


def _network_tokens(model_dir: Path) -> list[object]:
    tokens = ArrayFile(model_dir / NETWORK_FILE, NETWORK_FORMAT, NETWORK_VERSION).header.get("tokens")
    return tokens if isinstance(tokens, list) else []


def _kind_by_content(model_dir: Path) -> str:
    """The name of the kind in a dir that has no record of it: one from Kaldi's scripts, or from trisynth 0.1.0."""
    if (model_dir / NETWORK_FILE).is_file():
        return "ctc" if _network_tokens(model_dir) else "hybrid"
    with open_reader(model_dir / "final.mdl") as reader:
        TransitionModel.read(reader.begin())
        first_token = reader.peek()
    if first_token == "<Nnet3>" and (model_dir / FRAME_SUBSAMPLING_FILE).is_file():
        return "chain"
    return "nnet2" if first_token == "<Nnet>" else "gmm"
