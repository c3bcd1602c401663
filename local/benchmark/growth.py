"""How time and memory change with the hours of speech, and with the number of jobs."""

from __future__ import annotations

import importlib.util
import shutil
from collections import defaultdict
from dataclasses import replace
from itertools import cycle
from pathlib import Path

from local.benchmark.bench import EMBEDDED, SECONDS_AN_HOUR, Bench
from local.benchmark.timing import Cost, num_cores, trisynth
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips
from utils_py.feat.extraction import with_stored_features
from utils_py.feat.stored import load_features
from utils_py.runtime.outputs import Output

_SPEAKERS_AN_HOUR = 10


def by_hours(bench: Bench, sizes: list[float]) -> list[list[str]]:
    """A table with a row for each command, and a column for each size of corpus in hours."""
    jobs = num_cores()
    cells: defaultdict[str, list[str]] = defaultdict(list)
    for hours in sizes:
        with bench.scratch() as scratch:
            data = _write_repeated_corpus(bench, hours, scratch / "data")
            for label, cost in _time_commands(bench, data, jobs, with_audio=False).items():
                cells[label].append(f"{cost.seconds:.1f} s, {cost.megabytes:.0f} MB")
    headings = [f"With `--nj {jobs}`", *(f"{hours:g} h" for hours in sizes)]
    return [headings, *([label, *row] for label, row in cells.items())]


def by_jobs(bench: Bench, hours: float) -> list[list[str]]:
    """A table with a row for each command: its seconds with one job and with two."""
    with bench.scratch() as scratch:
        data = _write_repeated_corpus(bench, hours, scratch / "data")
        one_job = _time_commands(bench, data, 1, with_audio=True)
        two_jobs = _time_commands(bench, data, 2, with_audio=True)
    table = [[f"On {hours:g} h", "Seconds with `--nj 1`", "With `--nj 2`", "Times faster"]]
    for label in one_job:
        serial = one_job[label].seconds
        parallel = two_jobs[label].seconds
        table.append([label, f"{serial:.1f}", f"{parallel:.1f}", f"{serial / parallel:.2f}"])
    return table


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


def _write_repeated_corpus(bench: Bench, hours: float, path: Path) -> Path:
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


def _time_commands(bench: Bench, data: Path, jobs: int, with_audio: bool) -> dict[str, Cost]:
    """The cost of each command on `data`, by its label in the tables. Outputs are written beside it, and removed."""
    ali = data.with_name("ali")
    out = data.with_name("out")
    out_ali = data.with_name("out_ali")
    inputs = (data, bench.lang, ali)
    augment = ("augment", "--plan=text", "--dose=1", "--max-hours=10000", f"--out-ali={out_ali}", *inputs)
    commands: dict[str, tuple[object, ...]] = {
        "`augment`, splice": (*augment, "--audio=false"),
        "`augment`, trajectory": (*augment, "--audio=false", "--generator=trajectory"),
        "`train-tri`, 3 passes": ("train-tri", EMBEDDED, *bench.size_options, "--iterations=3", *inputs),
    }
    if with_audio:
        commands["`augment`, splice with audio"] = augment
        commands["`fit`"] = ("fit", *inputs)
        commands["`train-mono`, 10 passes"] = ("train-mono", EMBEDDED, "--iterations=10", data, bench.lang)
    elif importlib.util.find_spec("torch"):
        commands["`train-nnet`, 100 updates"] = ("train-nnet", EMBEDDED, "--updates=100", *inputs)

    costs = {"`align`": trisynth("align", EMBEDDED, f"--nj={jobs}", data, bench.lang, bench.ali, ali)}
    for label, command in commands.items():
        costs[label] = trisynth(*command, f"--nj={jobs}", out)
        shutil.rmtree(out, ignore_errors=True)
        shutil.rmtree(out_ali, ignore_errors=True)
    shutil.rmtree(ali)
    return costs
