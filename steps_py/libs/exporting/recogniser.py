"""Writing a recogniser dir. transcribing/recogniser_dir.py lists its files."""

from __future__ import annotations

import importlib.util
import math
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnx

from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.decoding.recognition import Setting
from steps_py.libs.engine.choice import portable_recogniser
from steps_py.libs.exporting.vad import write_vad
from steps_py.libs.speech.names import Names
from steps_py.libs.speech.speakers import Voices
from steps_py.libs.transcribing import recogniser_dir as layout
from steps_py.libs.transcribing.segments import stats_of_one_frame
from utils_py.data.audio import utterance_audio
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError, import_extra, log
from utils_py.feat.config import FeatureConfig
from utils_py.feat.encoder.joining import PLUS, parts_of
from utils_py.feat.encoder.projection import parse_projection
from utils_py.feat.identify import verified_config
from utils_py.inputs.files import input_files
from utils_py.io.fst import drop_symbol_tables, write_fst
from utils_py.io.onnx_graph import write_onnx
from utils_py.io.textfile import write_json, write_lines
from utils_py.model.modeldir import RECOGNISER_FILE

# The level of the training speech is the median of this many utterances, at most.
_LEVEL_UTTERANCES = 100


def write_recogniser_dir(
    path: Path, train: DataDir, lm: LanguageModel, model_dir: Path, setting: Setting, names: Names | None
) -> FeatureConfig:
    """Write all but the README, and return the options as the dir has them.

    `train` has the features that the model takes. Without `names`, nothing of its speakers is kept.
    """
    config = verified_config(train)
    if config.extra_columns:
        raise TrisynthError(f"{train.path}: has pitch columns, which transcribe cannot compute. Train without them.")
    if config.kind == "encoder":
        write_onnx(path / layout.FEATURES_FILE, encoder_graph(config))
        config = _without_private_paths(config)
    (path / "conf").mkdir()
    for name, lines in config.as_files().items():
        write_lines(path / name, lines)

    model_files = [file for file in input_files(model_dir, "model") if file.name in layout.MODEL_FILES]
    _copy(model_files, model_dir, path / "model")
    _copy_language_model(lm.path, path / "lm")
    if recogniser := portable_recogniser(model_dir, lm):
        (path / layout.ONNX_NETWORK_FILE).write_bytes(recogniser.network())
        write_fst(path / layout.GRAPH_FILE, recogniser.decoding_graph(setting.penalty))
    if importlib.util.find_spec("silero_vad"):
        write_vad(path / layout.VAD_FILE)
    else:
        log.warning("the recogniser gets no voice detector, so transcribing will need the extra trisynth[label]")

    content = {"features": config.kind, **setting._asdict(), "frame_stats": stats_of_one_frame(train).tolist()}
    if "wav.scp" in train.tables:
        content["level"] = _level(train, config)
    if names:
        content["capitals"] = {word: form for word, form in sorted(names.capitals.items()) if word in lm.lang.lexicon}
        Voices.learn(train, names.speakers, config.rate).write(path / layout.VOICES_FILE)
    write_json(path / RECOGNISER_FILE, layout.FORMAT, layout.VERSION, content)
    return config


def encoder_graph(config: FeatureConfig) -> onnx.ModelProto:
    """What features.onnx holds, for the options of an encoder's features."""
    for library in ("torch", "transformers", "onnxscript"):
        import_extra(library, "encoder")
    from utils_py.feat.encoder.export import export_encoders

    parts = parts_of(config["encoder"], config["revision"], config["layers"])
    return export_encoders(parts, config["precision"], parse_projection(config["projection"], config["dim"]))


def _without_private_paths(config: FeatureConfig) -> FeatureConfig:
    """A name on the hub stays, since it says whose the weights are."""
    parts = parts_of(config["encoder"], config["revision"], config["layers"])
    names = [layout.ENCODER_DIR if Path(part.name).is_dir() else part.name for part in parts]
    return replace(config, values={**config.values, "encoder": PLUS.join(names)})


def _level(train: DataDir, config: FeatureConfig) -> float:
    some = train.utterances[:: math.ceil(len(train.utterances) / _LEVEL_UTTERANCES)]
    levels = [audio.mono(audio.rate, config["channel"]).std() for audio in utterance_audio(train, some)]
    return round(float(np.median(levels)), 1)


def _copy_language_model(source: Path, target: Path) -> None:
    # Other toolkits start an ARPA file with the path of its text.
    names = (*layout.LANG_FILES, "lm.arpa") if (source / "lm.json").is_file() else layout.LANG_FILES
    _copy([file for file in input_files(source, "lang") if file.name in names or file.parent != source], source, target)
    for fst in target.glob("*.fst"):
        drop_symbol_tables(fst)


def _copy(files: list[Path], source: Path, target: Path) -> None:
    for file in files:
        copy = target / file.relative_to(source)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, copy)
