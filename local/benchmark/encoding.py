"""Computing an encoder's features, beside a plain loop over transformers' own forward pass."""

from __future__ import annotations

import importlib.util
import math
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from local.benchmark.bench import SECONDS_AN_HOUR, Bench
from local.benchmark.corpora import write_recordings
from local.benchmark.timing import Comparison, Cost, time_command, trisynth
from utils_py.data.audio import utterance_audio
from utils_py.data.audiofile import FULL_SCALE
from utils_py.data.datadir import DataDir
from utils_py.feat.config import FeatureConfig

ENCODER = "openai/whisper-base"
# The plain loop pads every utterance to 30 seconds, so it gets no more speech than this.
_MINUTES = 5
# The lengths of the single recordings whose peak memory is compared.
_RECORDING_MINUTES = (2, 20)
_MOMENT_SECONDS = 0.1


def compare(bench: Bench) -> Iterator[Comparison]:
    """Time make-feats, as the best of two turns, and a plain loop. Start-up is the time of a moment of audio."""
    if not importlib.util.find_spec("transformers"):
        return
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
    work = f"Encoding with `{ENCODER}`"
    yield Comparison(work, ours["int8"], "a plain `transformers` loop", theirs.seconds)
    running = {precision: seconds - start_up[precision] for precision, seconds in ours.items()}
    yield Comparison(f"{work}, less start-up", running["int8"], "the same in float32", running["float32"])
    yield Comparison(f"{work}, less start-up", running["int8"], "real time", speech)
    for minutes in _RECORDING_MINUTES:
        cost = _recording_cost(bench, likes["int8"], 60 * minutes)
        work = f"One recording of {minutes} min (peak {cost.megabytes:.0f} MB)"
        yield Comparison(work, cost.seconds, "real time", 60 * minutes)


def _recording_cost(bench: Bench, like: Path, seconds: float) -> Cost:
    """The cost of make-feats for one recording of this length, which is half an hour at most."""
    with bench.scratch() as scratch:
        (recording,) = write_recordings(bench, seconds / SECONDS_AN_HOUR, scratch / "audio")
        tables = {"utt2spk": {"long": "long"}, "wav.scp": {"long": str(recording)}}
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
