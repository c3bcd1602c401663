"""Reading a recogniser dir: all that transcribing needs, with no path that leads out of it.

README.md         what it is, for whoever is handed it
recogniser.json   the version, the decoder's setting, the training speech's mean and level, and words with capitals
voices.npz        the speakers' names and mean cepstra, if speakers are to be told apart
conf/             the feature options
model/, lm/       the acoustic model and the language model, as Kaldi has them
vad.onnx          the model that finds speech, with its licence in vad.LICENSE
features.onnx     the pretrained encoders and their projection, if the features are theirs
network.onnx      the acoustic model, if it is a network of the embedded engine
graph.fst         that network's decoding graph

Version 1 lacks the last four, and has its encoders' weights in encoder/.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from steps_py.libs.decoding.recognition import Setting
from steps_py.libs.speech import silero
from steps_py.libs.speech.speakers import Voices
from utils_py.errors import TrisynthError, examples
from utils_py.feat.config import FeatureConfig
from utils_py.io.textfile import read_json
from utils_py.model.modeldir import MODEL_FILES as KALDI_MODEL_FILES
from utils_py.model.modeldir import NETWORK_FILE, RECOGNISER_FILE
from utils_py.runtime.records import RECORD, Record, damage

FORMAT = "trisynth-recogniser"
VERSION = 2
README = "README.md"
VOICES_FILE = "voices.npz"
VAD_FILE, FEATURES_FILE, ONNX_NETWORK_FILE, GRAPH_FILE = "vad.onnx", "features.onnx", "network.onnx", "graph.fst"
ENCODER_DIR = "encoder"
MODEL_FILES = (*KALDI_MODEL_FILES, NETWORK_FILE)
# Nothing else at the top of a lang dir is copied, since notes and logs may be private.
LANG_FILES = (
    *("L.fst", "L_disambig.fst", "G.fst", "words.txt", "phones.txt", "topo", "oov.txt", "oov.int"),
    *("lm.json", "word_phones.txt", "units.json", "context_opts"),
)
# Where the recipe leaves one in its work dir.
_IN_WORK_DIR = "exp/recogniser"
# 26 dB below full scale, as speech is usually recorded.
_USUAL_LEVEL = 1640.0


@dataclass(frozen=True)
class RecogniserDir:
    path: Path
    version: int
    config: FeatureConfig
    setting: Setting
    # The CMVN statistics of the training set, (2, dim + 1), scaled to one frame.
    frame_stats: np.ndarray
    # The standard deviation of the samples of a usual training utterance, on the scale of 16-bit integers.
    level: float
    # By word: how the user writes it, if that is always with a capital.
    capitals: dict[str, str]

    @property
    def model_dir(self) -> Path:
        return self.path / "model"

    @property
    def lm_dir(self) -> Path:
        return self.path / "lm"

    @property
    def option_file(self) -> Path:
        return self.path / "conf" / f"{self.config.kind}.conf"

    @property
    def is_portable(self) -> bool:
        """Whether its acoustic model runs without an engine, and so in the light install."""
        return (self.path / ONNX_NETWORK_FILE).is_file()

    @property
    def features_file(self) -> Path | None:
        return self.path / FEATURES_FILE if (self.path / FEATURES_FILE).is_file() else None

    def vad_file(self) -> Path:
        return self.path / VAD_FILE if (self.path / VAD_FILE).is_file() else silero.installed_model()

    def voices(self) -> Voices | None:
        return Voices.read(self.path / VOICES_FILE) if (self.path / VOICES_FILE).is_file() else None

    @classmethod
    def read(cls, path: Path) -> RecogniserDir:
        """A recogniser dir, or a work dir that has one."""
        if not (path / RECOGNISER_FILE).is_file():
            if not (path / _IN_WORK_DIR / RECOGNISER_FILE).is_file():
                raise TrisynthError(
                    f"{path}: has neither {RECOGNISER_FILE} nor {_IN_WORK_DIR}. Expected a recogniser dir, or the "
                    "work dir of trisynth train or run.sh after its last stage: check the path, or run that stage."
                )
            path = path / _IN_WORK_DIR
        document = read_json(path / RECOGNISER_FILE, FORMAT, VERSION)
        _require_as_made(path)
        try:
            config = FeatureConfig.read(path / "conf" / f"{document['features']}.conf")
            setting = Setting(float(document["lm_weight"]), float(document["penalty"]))
            frame_stats = np.array(document["frame_stats"], float).reshape(2, config.dim + 1)
            level = float(document.get("level", _USUAL_LEVEL))
            capitals = {word: str(form) for word, form in document.get("capitals", {}).items()}
            if not (setting.lm_weight > 0 and np.isfinite([*setting, *frame_stats.flat, level]).all()):
                raise ValueError("not a number that can be used")
        except (LookupError, TypeError, ValueError, OverflowError, AttributeError):
            raise TrisynthError(
                f"{path / RECOGNISER_FILE}: damaged. Copy the dir again, or run make-recogniser again."
            ) from None
        if config.kind == "encoder":
            config = replace(config, values={**config.values, "encoder": str(path.resolve() / ENCODER_DIR)})
        return cls(path, document["version"], config, setting, frame_stats, level, capitals)


def _require_as_made(path: Path) -> None:
    """A lost, changed or added file could give other words without any other sign. People may edit the README."""
    remedy = "Copy the dir again, whole, or run make-recogniser again."
    if not (path / RECORD).is_file():
        raise TrisynthError(f"{path}: is incomplete, since it lacks {RECORD}. {remedy}")
    record = Record.read(path)
    record = replace(record, files={name: digest for name, digest in record.files.items() if name != README})
    if fault := damage(record, path):
        raise TrisynthError(f"{path}: is incomplete or damaged, since it {fault}. {remedy}")
    optional = [VOICES_FILE, VAD_FILE, FEATURES_FILE, ONNX_NETWORK_FILE, GRAPH_FILE]
    optional += [f"model/{name}" for name in MODEL_FILES] + [f"lm/{name}" for name in LANG_FILES]
    added: list[object] = [name for name in optional if name not in record.files and (path / name).exists()]
    # Kaldi's engine would read a path.sh of the working dir.
    if added := added + [file.relative_to(path) for file in path.rglob("path.sh")]:
        raise TrisynthError(f"{path}: has {examples(added)}, which make-recogniser did not write. Remove that.")
