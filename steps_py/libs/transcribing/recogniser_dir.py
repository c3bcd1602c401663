"""The recogniser dir: all that transcribing needs, with no path that leads out of it.

recogniser.json   the version, the decoder's setting, the mean of the training features, and words with capitals
voices.npz        the speakers' names and mean cepstra, if speakers are to be told apart
conf/             the feature options
model/, lm/       the acoustic model and the language model, as Kaldi has them
encoder/          a pretrained encoder's weights, if the features are its; or several encoders', in 1/, 2/ and so on
"""

from __future__ import annotations

import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from steps_py.libs.decoding.recognition import Setting
from steps_py.libs.engine.kinds import NETWORK_FILE
from steps_py.libs.speech.names import Names
from steps_py.libs.speech.speakers import Voices
from steps_py.libs.transcribing.segments import stats_of_one_frame
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError, examples
from utils_py.feat.config import FeatureConfig
from utils_py.feat.encoder.checkpoint import Checkpoint
from utils_py.feat.encoder.joining import PLUS, parts_of
from utils_py.feat.identify import verified_config
from utils_py.inputs.files import input_files
from utils_py.io.fst import drop_symbol_tables
from utils_py.io.textfile import read_json, write_json, write_lines
from utils_py.lang.langdir import Lang
from utils_py.model.modeldir import MODEL_FILES
from utils_py.runtime.records import RECORD, Record, damage

_FILE = "recogniser.json"
_FORMAT = "trisynth-recogniser"
_VERSION = 1
# Where the recipe leaves one in its work dir.
_IN_WORK_DIR = "exp/recogniser"
_ENCODER_DIR = "encoder"
_VOICES_FILE = "voices.npz"
_MODEL_FILES = (*MODEL_FILES, NETWORK_FILE)
# Nothing else at the top of a lang dir is copied, since notes and logs may be private.
_LANG_FILES = (
    *("L.fst", "L_disambig.fst", "G.fst", "words.txt", "phones.txt", "topo", "oov.txt", "oov.int"),
    *("lm.json", "word_phones.txt", "units.json", "context_opts"),
)


@dataclass(frozen=True)
class RecogniserDir:
    """`frame_stats` are the CMVN statistics of the training set, (2, dim + 1), scaled to one frame."""

    path: Path
    config: FeatureConfig
    setting: Setting
    frame_stats: np.ndarray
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

    def voices(self) -> Voices | None:
        return Voices.read(self.path / _VOICES_FILE) if (self.path / _VOICES_FILE).is_file() else None

    @classmethod
    def read(cls, path: Path) -> RecogniserDir:
        """A recogniser dir, or a work dir that has one."""
        if not (path / _FILE).is_file():
            if not (path / _IN_WORK_DIR / _FILE).is_file():
                raise TrisynthError(
                    f"{path}: has neither {_FILE} nor {_IN_WORK_DIR}. Expected a recogniser dir, or the work dir of "
                    "trisynth train or run.sh after its last stage: check the path, or run that stage."
                )
            path = path / _IN_WORK_DIR
        document = read_json(path / _FILE, _FORMAT, _VERSION)
        _require_as_made(path)
        try:
            config = FeatureConfig.read(path / "conf" / f"{document['features']}.conf")
            setting = Setting(float(document["lm_weight"]), float(document["penalty"]))
            frame_stats = np.array(document["frame_stats"], float).reshape(2, config.dim + 1)
            capitals = {word: str(form) for word, form in document.get("capitals", {}).items()}
            if not (setting.lm_weight > 0 and np.isfinite([*setting, *frame_stats.flat]).all()):
                raise ValueError("not a number that can be used")
        except (LookupError, TypeError, ValueError, OverflowError, AttributeError):
            raise TrisynthError(f"{path / _FILE}: damaged. Copy the dir again, or run make-recogniser again.") from None
        if config.kind == "encoder":
            config = replace(config, values={**config.values, "encoder": str(path.resolve() / _ENCODER_DIR)})
        return cls(path, config, setting, frame_stats, capitals)


def _require_as_made(path: Path) -> None:
    """A lost, changed or added file could give other words without any other sign."""
    remedy = "Copy the dir again, whole, or run make-recogniser again."
    if not (path / RECORD).is_file():
        raise TrisynthError(f"{path}: is incomplete, since it lacks {RECORD}. {remedy}")
    record = Record.read(path)
    if fault := damage(record, path):
        raise TrisynthError(f"{path}: is incomplete or damaged, since it {fault}. {remedy}")
    optional = [_VOICES_FILE] + [f"model/{name}" for name in _MODEL_FILES] + [f"lm/{name}" for name in _LANG_FILES]
    added: list[object] = [name for name in optional if name not in record.files and (path / name).exists()]
    # Kaldi's engine would read a path.sh of the working dir.
    if added := added + [file.relative_to(path) for file in path.rglob("path.sh")]:
        raise TrisynthError(f"{path}: has {examples(added)}, which make-recogniser did not write. Remove that.")


def write_recogniser_dir(
    path: Path, train: DataDir, lm_dir: Path, model_dir: Path, setting: Setting, names: Names | None
) -> None:
    """`train` has the features that the model takes. Without `names`, nothing of its speakers is kept."""
    config = verified_config(train)
    if config.extra_columns:
        raise TrisynthError(f"{train.path}: has pitch columns, which transcribe cannot compute. Train without them.")
    if config.kind == "encoder":
        config = _with_copy_of_encoder(config, path / _ENCODER_DIR)
    (path / "conf").mkdir()
    for name, lines in config.as_files().items():
        write_lines(path / name, lines)

    model_files = [file for file in input_files(model_dir, "model") if file.name in _MODEL_FILES]
    _copy(model_files, model_dir, path / "model")
    _copy_language_model(lm_dir, path / "lm")
    content = {"features": config.kind, **setting._asdict(), "frame_stats": stats_of_one_frame(train).tolist()}
    if names:
        words = Lang.read(lm_dir).lexicon
        content["capitals"] = {word: form for word, form in sorted(names.capitals.items()) if word in words}
        Voices.learn(train, names.speakers, config.rate).write(path / _VOICES_FILE)
    write_json(path / _FILE, _FORMAT, _VERSION, content)


def _with_copy_of_encoder(config: FeatureConfig, target: Path) -> FeatureConfig:
    parts = parts_of(config["encoder"], config["revision"], config["layers"])
    dirs = [target / str(number) for number in range(1, len(parts) + 1)] if len(parts) > 1 else [target]
    revisions = [
        Checkpoint.open(part.name, part.revision).copy_encoder(directory, max(part.layers))
        for part, directory in zip(parts, dirs, strict=True)
    ]
    # A name on the hub says whose the weights are. The path of a dir is private.
    names = [_ENCODER_DIR if Path(part.name).is_dir() else part.name for part in parts]
    return replace(config, values={**config.values, "encoder": PLUS.join(names), "revision": PLUS.join(revisions)})


def _copy_language_model(source: Path, target: Path) -> None:
    # Other toolkits start an ARPA file with the path of its text.
    names = (*_LANG_FILES, "lm.arpa") if (source / "lm.json").is_file() else _LANG_FILES
    _copy([file for file in input_files(source, "lang") if file.name in names or file.parent != source], source, target)
    for fst in target.glob("*.fst"):
        drop_symbol_tables(fst)


def _copy(files: list[Path], source: Path, target: Path) -> None:
    for file in files:
        copy = target / file.relative_to(source)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, copy)
