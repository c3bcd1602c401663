"""Times one recording in a process that holds nothing else, and writes the seconds as JSON.

python -m local.benchmark.loaded <jobs, or "alone"> <recogniser> <16 kHz wav> <result>
"""

from __future__ import annotations

import sys
import time
from pathlib import Path

import numpy as np

from steps_py.libs.transcribing.recogniser_dir import FEATURES_FILE, ONNX_NETWORK_FILE, RecogniserDir
from steps_py.libs.transcribing.recognition import open_transcriber, temporary_output
from steps_py.libs.transcribing.segments import Request
from trisynth import Recogniser
from utils_py.io.onnx_session import Session
from utils_py.runtime.jobs import JobOptions


def _time_recogniser(path: Path, audio: Path, jobs: int) -> float:
    recogniser = Recogniser.load(path, jobs)
    start = time.perf_counter()
    recogniser.transcribe(audio)
    return time.perf_counter() - start


def _time_graphs(path: Path, audio: Path) -> float:
    """ONNX Runtime on the encoder and the network, for just those segments that the recogniser finds."""
    stored = RecogniserDir.read(path)
    segments: list[np.ndarray] = []
    with temporary_output() as out, open_transcriber(stored, JobOptions(nj=2), out) as transcriber:
        transcriber.transcribe([Request(audio)], out.scratch(), lambda each: segments.append(each.audio.samples[:, 0]))
    encoder, network = Session(path / FEATURES_FILE), Session(path / ONNX_NETWORK_FILE)
    start = time.perf_counter()
    for samples in segments:
        (steps,) = encoder(samples=samples)
        # A step of the encoder has two frames.
        network(features=np.repeat(steps, 2, axis=0))
    return time.perf_counter() - start


if __name__ == "__main__":
    mode, paths = sys.argv[1], [Path(word) for word in sys.argv[2:]]
    seconds = _time_graphs(paths[0], paths[1]) if mode == "alone" else _time_recogniser(paths[0], paths[1], int(mode))
    paths[2].write_text(str(seconds), "utf-8")
