"""Transcribing with a recogniser on whisper-base: a short clip against an earlier release, and an hour."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterator
from itertools import cycle
from pathlib import Path

import numpy as np
import soundfile

from local.benchmark.bench import EMBEDDED, SECONDS_AN_HOUR, Bench
from local.benchmark.checkout import TODAY, Checkout
from local.benchmark.timing import Comparison, time_command
from utils_py.data.audio import utterance_audio
from utils_py.data.audiofile import to_pcm
from utils_py.data.datadir import DataDir
from utils_py.runtime.process import THREAD_VARIABLES

_RATE = 16000
_CLIP_SECONDS = 2
_CLIP_TURNS = 5
_HOUR_TURNS = 2
_PAUSE_SECONDS = (0.2, 1.0)
# The features and the network that trisynth train takes for this encoder, in options that every release has.
_FEATURES = ("--encoder=openai/whisper-base", "--encoder-layers=2,4,6", "--encoder-dim=200")
_NETWORK = ("--objective=ctc", "--word-ends=true", "--quick=true", "--updates=2100")


def compare_transcribing(bench: Bench, release: Checkout) -> Iterator[Comparison]:
    """Each side makes its own recogniser dir of one trained model."""
    work = bench.work / "transcribing"
    ours, theirs = _make_recognisers(bench, release, work)
    with bench.scratch() as scratch:
        clip, tenth, hour = (scratch / f"{name}.wav" for name in ("clip", "tenth", "hour"))
        for path, seconds in ((clip, _CLIP_SECONDS), (tenth, SECONDS_AN_HOUR // 10), (hour, SECONDS_AN_HOUR)):
            _write_recording(DataDir.read(bench.dev), seconds, path)
        turns = [
            (TODAY.trisynth("transcribe", ours, clip).seconds, release.trisynth("transcribe", theirs, clip).seconds)
            for _ in range(_CLIP_TURNS)
        ]
        seconds, its_seconds = np.median(turns, axis=0)
        yield Comparison(f"`transcribe`, a clip of {_CLIP_SECONDS} seconds", seconds, "the release", its_seconds)

        _, short_megabytes = _listen("1", ours, tenth)
        runs = [[_listen(mode, ours, hour) for mode in ("1", "2", "alone")] for _ in range(_HOUR_TURNS)]
    (one_job, megabytes), (two_jobs, _), (alone, _) = np.min(runs, axis=0)
    work_done = f"A loaded `Recogniser`, an hour ({megabytes:.0f} MB; {short_megabytes:.0f} MB for a tenth of it)"
    yield Comparison(work_done, one_job, "its encoder and network alone", alone)
    yield Comparison("The same with two jobs", two_jobs, "one job", one_job)


def _listen(mode: str, recogniser: Path, audio: Path) -> tuple[float, float]:
    """The seconds without loading, and the peak megabytes, of a process of its own."""
    result = audio.with_suffix(".json")
    command = (sys.executable, "-m", "local.benchmark.loaded", mode, recogniser, audio, result)
    cost = time_command(*command, cwd=TODAY.path, variables=dict.fromkeys(THREAD_VARIABLES, "1"))
    return json.loads(result.read_text("utf-8")), cost.megabytes


def _make_recognisers(bench: Bench, release: Checkout, work: Path) -> tuple[Path, Path]:
    """The release trains the model, since it need not read what we write."""
    train, dev, lm, model, tuned = (work / name for name in ("train", "dev", "lm", "ctc", "tuned"))
    release.trisynth("make-feats", *_FEATURES, bench.work / "train_audio", train)
    release.trisynth("make-feats", f"--like={train}", bench.work / "dev_audio", dev)
    release.trisynth("train-mono", EMBEDDED, "--iterations=15", train, bench.lang, work / "mono")
    release.trisynth("train-nnet", EMBEDDED, *_NETWORK, train, bench.lang, work / "mono", model)
    release.trisynth("make-lm", "--unit=word", "--order=3", "--subwords=true", train, bench.lang, lm)
    release.trisynth("tune", EMBEDDED, dev, lm, model, tuned)
    for checkout, name in ((TODAY, "ours"), (release, "theirs")):
        checkout.trisynth("make-recogniser", f"--tuned={tuned}", train, lm, model, work / name)
    return work / "ours", work / "theirs"


def _write_recording(data: DataDir, seconds: int, path: Path) -> None:
    """The dir's utterances over and over, with quiet noise between them."""
    rng = np.random.default_rng(0)
    utterances = cycle(audio.mono(_RATE) for audio in utterance_audio(data, data.utterances))
    with soundfile.SoundFile(path, "w", _RATE, 1, "PCM_16") as file:
        while (missing := seconds * _RATE - file.frames) > 0:
            pause = rng.normal(0, 10, round(_RATE * rng.uniform(*_PAUSE_SECONDS)))
            file.write(to_pcm(np.concatenate([next(utterances), pause])[:missing]))
