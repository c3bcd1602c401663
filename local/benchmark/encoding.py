"""Computing an encoder's features, beside a plain loop over transformers' own forward pass."""

from __future__ import annotations

import math
import shutil
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

from local.benchmark.bench import Bench
from local.benchmark.timing import Cost, time_command, trisynth
from utils_py.data.audio import utterance_audio
from utils_py.data.audiofile import FULL_SCALE, encode_wav
from utils_py.data.datadir import DataDir
from utils_py.feat.config import FeatureConfig

ENCODER = "openai/whisper-base"
# The plain loop pads every utterance to 30 seconds, so it gets no more speech than this.
_MINUTES = 5
# The lengths of the single recordings whose peak memory is compared.
_RECORDING_MINUTES = (2, 20)
_MOMENT_SECONDS = 0.1


class EncodingTimes(NamedTuple):
    """In seconds. Ours are by precision."""

    # Of make-feats --like and of the plain loop, with their start-up.
    ours: dict[str, float]
    plain_loop: float
    # Of make-feats on a moment of audio: importing the libraries, and loading the model.
    start_up: dict[str, float]
    speech: float


def encoding_times(bench: Bench) -> EncodingTimes:
    """Time make-feats, as the best of two turns, and a plain loop."""
    likes = {precision: fitted(bench, precision=precision) for precision in ("int8", "float32")}
    ours = dict.fromkeys(likes, math.inf)
    start_up = dict.fromkeys(likes, math.inf)
    with bench.scratch() as scratch:
        trisynth("subset", f"--minutes={_MINUTES}", bench.train, scratch / "part")
        for precision, like in 2 * list(likes.items()):
            shutil.rmtree(scratch / "out", ignore_errors=True)
            cost = trisynth("make-feats", f"--like={like}", scratch / "part", scratch / "out")
            ours[precision] = min(ours[precision], cost.seconds)
            start_up[precision] = min(start_up[precision], _recording_cost(bench, like, _MOMENT_SECONDS).seconds)
        theirs = time_command(sys.executable, "-m", __name__, scratch / "out")
        speech = sum(map(float, DataDir.read(scratch / "out").tables["utt2dur"].values()))
    return EncodingTimes(ours, theirs.seconds, start_up, speech)


def cost_by_recording_length(bench: Bench) -> dict[int, Cost]:
    """The cost of make-feats for one recording of so many minutes."""
    like = fitted(bench)
    return {minutes: _recording_cost(bench, like, 60 * minutes) for minutes in _RECORDING_MINUTES}


def _recording_cost(bench: Bench, like: Path, seconds: float) -> Cost:
    data = DataDir.read(bench.train)
    rate = FeatureConfig.read(like / "conf/encoder.conf").rate
    speech = np.concatenate([audio.mono(rate) for audio in utterance_audio(data, data.utterances[:20])])
    with bench.scratch() as scratch:
        (scratch / "long.wav").write_bytes(encode_wav(np.resize(speech, round(seconds * rate)), rate))
        tables = {"utt2spk": {"long": "long"}, "wav.scp": {"long": str(scratch / "long.wav")}}
        DataDir(scratch / "in", tables).write(scratch / "in")
        return trisynth("make-feats", f"--like={like}", scratch / "in", scratch / "out")


def fitted(bench: Bench, encoder: str = ENCODER, precision: str = "int8") -> Path:
    """A small data dir with the encoder's features, to take the projection from."""
    path = bench.work / f"{Path(encoder).name}_{precision}"
    trisynth("subset", "--minutes=0.5", bench.train, bench.work / "encoder_audio")
    options = (f"--encoder={encoder}", f"--encoder-precision={precision}")
    trisynth("make-feats", *options, bench.work / "encoder_audio", path)
    return path


def _plain_loop(data_dir: Path) -> None:
    """What a user of transformers would write, for the same layers of the same model."""
    import torch
    from transformers import WhisperFeatureExtractor, WhisperModel

    torch.set_num_threads(1)
    config = FeatureConfig.read(data_dir / "conf/encoder.conf")
    depth = max(map(int, config["layers"].split(",")))
    extractor = WhisperFeatureExtractor.from_pretrained(ENCODER, revision=config["revision"])
    encoder = WhisperModel.from_pretrained(ENCODER, revision=config["revision"], encoder_layers=depth).encoder
    data = DataDir.read(data_dir)
    with torch.inference_mode():
        for audio in utterance_audio(data, data.utterances):
            samples = audio.mono(extractor.sampling_rate) / FULL_SCALE
            inputs = extractor(samples, sampling_rate=extractor.sampling_rate, return_tensors="pt")
            encoder(inputs.input_features, output_hidden_states=True)


if __name__ == "__main__":
    _plain_loop(Path(sys.argv[1]))
