"""How time and memory change with the hours of speech, and with the number of jobs."""

from __future__ import annotations

import importlib.util
import os
import shutil
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle
from pathlib import Path

from local.benchmark.bench import EMBEDDED, Bench, Cost, trisynth
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips
from utils_py.feat.extraction import with_stored_features
from utils_py.feat.stored import load_features
from utils_py.runtime.outputs import Output

_SPEAKERS_AN_HOUR = 10


def _repeat(bench: Bench, hours: float, path: Path) -> Path:
    """The training set over and over under new ids, with an archive of its own."""
    source, originals, seconds = DataDir.read(bench.train), dict[str, str](), 0.0
    for utterance in cycle(source.utterances):
        if seconds >= 3600 * hours:
            break
        originals[f"s{int(seconds / 3600 * _SPEAKERS_AN_HOUR):05d}-{len(originals):08d}"] = utterance
        seconds += float(source.tables["utt2dur"][utterance])
    copied = {name: source.tables[name] for name in ("text", "utt2dur")}
    copied["wav.scp"] = {name: source.tables["wav.scp"][source.recording(name)] for name in source.utt2spk}
    tables = {name: {new: table[old] for new, old in originals.items()} for name, table in copied.items()}
    data = replace(source, tables=tables | {"utt2spk": {name: name.partition("-")[0] for name in originals}})
    features = {utterance: load_features(source, utterance) for utterance in source.utterances}
    path.mkdir()
    matrices = ((new, features[old]) for new, old in originals.items())
    with_stored_features(data, matrices, "float", Output(path, path), Skips()).write(path)
    return path


def _costs(bench: Bench, data: Path, jobs: int, with_audio: bool) -> Iterator[tuple[str, Cost]]:
    ali, out, out_ali = (data.with_name(name) for name in ("ali", "out", "out_ali"))
    inputs, size = (data, bench.lang, ali), (f"--leaves={bench.leaves}", f"--gaussians={bench.gaussians}")
    augment = ("augment", "--plan=text", "--dose=1", "--max-hours=10000", f"--out-ali={out_ali}", *inputs)
    steps: dict[str, tuple[object, ...]] = {
        "`augment`, splice": (*augment, "--audio=false"),
        "`augment`, trajectory": (*augment, "--audio=false", "--generator=trajectory"),
        "`train-tri`, 3 passes": ("train-tri", EMBEDDED, *size, "--iterations=3", *inputs),
    }
    if with_audio:
        steps |= {"`augment`, splice with audio": augment, "`fit`": ("fit", *inputs)}
        steps["`train-mono`, 10 passes"] = ("train-mono", EMBEDDED, "--iterations=10", data, bench.lang)
    elif importlib.util.find_spec("torch"):
        steps["`train-nnet`, 100 updates"] = ("train-nnet", EMBEDDED, "--updates=100", *inputs)
    yield "`align`", trisynth("align", EMBEDDED, f"--nj={jobs}", data, bench.lang, bench.ali, ali)
    for name, words in steps.items():
        yield name, trisynth(*words, f"--nj={jobs}", out)
        for made in (out, out_ali):
            shutil.rmtree(made, ignore_errors=True)
    shutil.rmtree(ali)


def by_hours(bench: Bench, sizes: list[float]) -> list[list[str]]:
    cells, jobs = defaultdict(list), len(os.sched_getaffinity(0))
    for hours in sizes:
        with bench.scratch() as path:
            for name, cost in _costs(bench, _repeat(bench, hours, path / "data"), jobs, with_audio=False):
                cells[name].append(f"{cost.seconds:.1f} s, {cost.megabytes:.0f} MB")
    return [
        [f"With `--nj {jobs}`", *(f"{hours:g} h" for hours in sizes)],
        *([name, *own] for name, own in cells.items()),
    ]


def by_jobs(bench: Bench, hours: float) -> list[list[str]]:
    with bench.scratch() as path:
        data = _repeat(bench, hours, path / "data")
        one, two = ({name: cost.seconds for name, cost in _costs(bench, data, n, with_audio=True)} for n in (1, 2))
    rows = ([name, f"{one[name]:.1f}", f"{two[name]:.1f}", f"{one[name] / two[name]:.2f}"] for name in one)
    return [[f"On {hours:g} h", "Seconds with `--nj 1`", "With `--nj 2`", "Times faster"], *rows]
