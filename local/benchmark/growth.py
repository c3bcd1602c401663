"""How time and memory change with the hours of speech, and with the number of jobs."""

from __future__ import annotations

import importlib.util
import os
import shutil
import sys
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from local.benchmark import encoding
from local.benchmark.bench import EMBEDDED, SECONDS_AN_HOUR, Bench
from local.benchmark.corpora import write_recordings, write_repeated_corpus
from local.benchmark.timing import Cost, num_cores, time_call, time_command, trisynth
from steps_py.libs.pseudo.sampler import SamplerOptions
from utils_py.data.datadir import USUAL_FRAME_SHIFT

# By their labels in the tables. Each is a command line without --nj, which writes below out/ in the scratch dir.
Commands = dict[str, tuple[object, ...]]
# Writes so many hours of input into a scratch dir, and gives the commands to time on it.
Workload = Callable[[Bench, float, Path], Commands]

# The lightest encoder, in which the work that jobs do not share weighs most.
_ENCODER = "openai/whisper-tiny"
_SHARED_COMMANDS = ("`align`", "`augment`", "`augment --audio false`", "`fit`", "`train-tri`", "`label`", "Encoding")
_ENOUGH_SECONDS = 50
_MAX_TURNS = 3
_PRODUCTS = """import os
os.environ["OPENBLAS_NUM_THREADS"] = "1"
import numpy
matrix = numpy.ones((256, 256), "float32")
for _ in range(20_000):
    matrix @ matrix"""


def training_commands(bench: Bench, hours: float, scratch: Path) -> Commands:
    """The commands that read features."""
    data = write_repeated_corpus(bench, hours, scratch / "data")
    trisynth("align", EMBEDDED, f"--nj={num_cores()}", data, bench.lang, bench.ali, scratch / "ali")
    out = scratch / "out/main"
    dirs = (data, bench.lang, scratch / "ali", out)
    augment = ("augment", "--plan=text", "--dose=1", "--max-hours=10000", f"--out-ali={scratch}/out/ali", *dirs)
    return {
        "`align`": ("align", EMBEDDED, data, bench.lang, bench.ali, out),
        "`augment`": augment,
        "`augment --audio false`": (*augment, "--audio=false"),
        "The same by trajectory": (*augment, "--audio=false", "--generator=trajectory"),
        "`fit`": ("fit", *dirs),
        "`train-tri`": ("train-tri", EMBEDDED, *bench.size_options, *dirs),
    }


def listening_commands(bench: Bench, hours: float, scratch: Path) -> Commands:
    """The commands that decode or encode, if their extras are installed. They take minutes on ten hours."""
    out = scratch / "out/main"
    utterances = max(1, round(SECONDS_AN_HOUR * hours / USUAL_FRAME_SHIFT / SamplerOptions().frames))
    commands: Commands = {
        "`sample-pseudo`": ("sample-pseudo", f"--utterances={utterances}", bench.train, bench.lang, bench.ali, out)
    }
    if importlib.util.find_spec("silero_vad"):
        recordings = write_recordings(bench, hours, scratch / "audio")
        commands["`label`"] = ("label", scratch / "audio", bench.word_lm(), bench.work / "tri", out)
        commands["`transcribe`"] = ("transcribe", f"--out-dir={out}", bench.recogniser(), *recordings)
    if importlib.util.find_spec("transformers"):
        data = write_repeated_corpus(bench, hours, scratch / "data")
        commands["Encoding"] = ("make-feats", f"--like={encoding.fitted(bench, _ENCODER)}", data, out)
    return commands


def by_hours(bench: Bench, workload: Workload, sizes: list[float]) -> list[list[str]]:
    """A table with a row for each command, and a column for each size of corpus in hours."""
    cells: defaultdict[str, list[str]] = defaultdict(list)
    for hours in sizes:
        with bench.scratch() as scratch:
            for label, command in workload(bench, hours, scratch).items():
                cost = _cost(command, num_cores(), scratch)
                cells[label].append(f"{cost.seconds:.1f} s, {cost.megabytes:.0f} MB")
    headings = [f"With `--nj {num_cores()}`", *(f"{hours:g} h" for hours in sizes)]
    return [headings, *([label, *row] for label, row in cells.items())]


def by_jobs(bench: Bench, workload: Workload, hours: float) -> list[list[str]]:
    """A table with a row for each of _SHARED_COMMANDS that the workload has: its seconds with one job and with two."""
    seconds = {}
    with bench.scratch() as scratch:
        for label, command in workload(bench, hours, scratch).items():
            if label in _SHARED_COMMANDS:
                seconds[label] = _one_job_and_two(command, scratch)
    seconds["Two loops of matrix products"] = _two_loops()
    table = [[f"On {hours:g} h", "Seconds with `--nj 1`", "With `--nj 2`", "Times faster"]]
    for label, (serial, parallel) in seconds.items():
        table.append([label, f"{serial:.1f}", f"{parallel:.1f}", f"{serial / parallel:.2f}"])
    return table


def _one_job_and_two(command: tuple[object, ...], scratch: Path) -> tuple[float, float]:
    """The best seconds of one job and of two. They take turns while that is quick, since a machine's speed drifts."""
    one_job: list[float] = []
    two_jobs: list[float] = []
    while sum(one_job) < _ENOUGH_SECONDS and len(one_job) < _MAX_TURNS:
        one_job.append(_cost(command, 1, scratch).seconds)
        two_jobs.append(_cost(command, 2, scratch).seconds)
    return min(one_job), min(two_jobs)


def _cost(command: tuple[object, ...], jobs: int, scratch: Path) -> Cost:
    # What earlier commands wrote should not be going to the disk meanwhile.
    os.sync()
    cost = trisynth(*command, f"--nj={jobs}")
    shutil.rmtree(scratch / "out")
    return cost


def _two_loops() -> tuple[float, float]:
    """The seconds of two processes that share no work, in turn and side by side: what a second core can give here."""

    def run_both(at_once: int) -> None:
        with ThreadPoolExecutor(at_once) as pool:
            list(pool.map(lambda _: time_command(sys.executable, "-c", _PRODUCTS), range(2)))

    return time_call(lambda: run_both(1)), time_call(lambda: run_both(2))
