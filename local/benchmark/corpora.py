"""Many hours of speech, made by repeating the training set."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import cycle
from pathlib import Path

import numpy as np

from local.benchmark.bench import MFCC_CONF, SECONDS_AN_HOUR, Bench
from utils_py.data.audio import utterance_audio
from utils_py.data.audiofile import encode_wav
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips
from utils_py.feat.config import FeatureConfig
from utils_py.feat.extraction import with_stored_features
from utils_py.feat.stored import load_features
from utils_py.runtime.outputs import Output, link_or_copy

_SPEAKERS_AN_HOUR = 10
_RECORDING_SECONDS = 1800


def write_repeated_corpus(bench: Bench, hours: float, path: Path) -> Path:
    """The training set over and over under new ids, with an archive of its own."""
    source = DataDir.read(bench.train)
    originals = _repeated_ids(source, hours)
    tables = {
        "text": {new: source.tables["text"][old] for new, old in originals.items()},
        "utt2dur": {new: source.tables["utt2dur"][old] for new, old in originals.items()},
        "wav.scp": {new: source.tables["wav.scp"][source.recording(old)] for new, old in originals.items()},
        "utt2spk": {new: new.partition("-")[0] for new in originals},
    }
    features = {utterance: load_features(source, utterance) for utterance in source.utterances}
    matrices = ((new, features[old]) for new, old in originals.items())
    path.mkdir()
    with_stored_features(replace(source, tables=tables), matrices, "float", Output(path, path), Skips()).write(path)
    return path


def write_recordings(bench: Bench, hours: float, folder: Path) -> list[Path]:
    """Recordings of up to half an hour, each with the training set's utterances end to end."""
    source = DataDir.read(bench.train)
    rate = FeatureConfig.read(MFCC_CONF).rate
    count = math.ceil(SECONDS_AN_HOUR * hours / _RECORDING_SECONDS)
    speech = np.concatenate([audio.mono(rate) for audio in utterance_audio(source, source.utterances)])
    folder.mkdir()
    first, *others = paths = [folder / f"{number:04d}.wav" for number in range(count)]
    first.write_bytes(encode_wav(np.resize(speech, round(SECONDS_AN_HOUR * hours / count * rate)), rate))
    for path in others:
        link_or_copy(first, path)
    return paths


def _repeated_ids(source: DataDir, hours: float) -> dict[str, str]:
    """New ids of the form <speaker>-<number> for `hours` of speech, each with the utterance that it repeats."""
    originals: dict[str, str] = {}
    seconds = 0.0
    for utterance in cycle(source.utterances):
        if seconds >= SECONDS_AN_HOUR * hours:
            break
        speaker = int(seconds / SECONDS_AN_HOUR * _SPEAKERS_AN_HOUR)
        originals[f"s{speaker:05d}-{len(originals):08d}"] = utterance
        seconds += float(source.tables["utt2dur"][utterance])
    return originals
