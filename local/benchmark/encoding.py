"""Computing an encoder's features, beside a plain loop over transformers' own forward pass."""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np

from local.benchmark.bench import Bench
from local.benchmark.timing import Cost, time_command, trisynth
from utils_py.data.audio import FULL_SCALE, encode_wav, utterance_audio
from utils_py.data.datadir import DataDir
from utils_py.feat.config import FeatureConfig

ENCODER = "openai/whisper-base"
# The plain loop pads every utterance to 30 seconds, so it gets no more speech than this.
_MINUTES = 5
# The lengths of the single recordings whose peak memory is compared.
_RECORDING_MINUTES = (1, 10)


def encoding_seconds(bench: Bench) -> tuple[float, float, float]:
    """Of make-feats --like, of the plain loop, and of the speech that both encode. Start-up is included."""
    with bench.scratch() as scratch:
        trisynth("subset", f"--minutes={_MINUTES}", bench.train, scratch / "part")
        encoded = _fitted(bench)
        ours = trisynth("make-feats", f"--like={encoded}", scratch / "part", scratch / "out")
        theirs = time_command(sys.executable, "-m", __name__, scratch / "out")
        speech = sum(map(float, DataDir.read(scratch / "out").tables["utt2dur"].values()))
    return ours.seconds, theirs.seconds, speech


def cost_by_recording_length(bench: Bench) -> dict[int, Cost]:
    """That of make-feats for one recording of so many minutes."""
    data = DataDir.read(bench.train)
    config = FeatureConfig.read(_fitted(bench) / "conf/encoder.conf")
    speech = np.concatenate([audio.mono(config.rate) for audio in utterance_audio(data, data.utterances[:20])])
    costs = {}
    for minutes in _RECORDING_MINUTES:
        with bench.scratch() as scratch:
            (scratch / "long.wav").write_bytes(encode_wav(np.resize(speech, minutes * 60 * config.rate), config.rate))
            tables = {"utt2spk": {"long": "long"}, "wav.scp": {"long": str(scratch / "long.wav")}}
            DataDir(scratch / "in", tables).write(scratch / "in")
            costs[minutes] = trisynth("make-feats", f"--like={_fitted(bench)}", scratch / "in", scratch / "out")
    return costs


def _fitted(bench: Bench) -> Path:
    """A small data dir with the encoder's features, to take the projection from."""
    trisynth("subset", "--minutes=0.5", bench.train, bench.work / "encoder_audio")
    trisynth("make-feats", f"--encoder={ENCODER}", bench.work / "encoder_audio", bench.work / "encoder")
    return bench.work / "encoder"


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
