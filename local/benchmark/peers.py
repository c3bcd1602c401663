"""What Kaldi and lhotse do in place of each of our steps. Run as a module, this does lhotse's part."""

from __future__ import annotations

import importlib.util
import os
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from local.benchmark.bench import MFCC, Bench, hours_of, timed
from steps_py.libs.engine.kaldi.workspace import Workspace, open_workspace
from utils_py.data.datadir import DataDir
from utils_py.feat.config import FeatureConfig
from utils_py.model.modeldir import copy_model
from utils_py.runtime.jobs import JobOptions
from utils_py.runtime.outputs import Output

_SPEEDS = (0.9, 1.1)


def kaldi_absence(*programs: str) -> str:
    """Why Kaldi cannot be measured, if it cannot."""
    if not os.environ.get("KALDI_ROOT"):
        return "KALDI_ROOT is not set"
    return next((f"{program} is not installed" for program in programs if not shutil.which(program)), "")


def lhotse_absence() -> str:
    return "" if importlib.util.find_spec("lhotse") else "lhotse is not installed"


def seconds_of(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


@contextmanager
def _kaldi(bench: Bench, data: Path) -> Iterator[Workspace]:
    with bench.scratch() as path, open_workspace(JobOptions(), Output(path / "kaldi", path)) as workspace:
        workspace.add_data(DataDir.read(data), "data")
        workspace.add_lang(bench.lang, "lang")
        shutil.copyfile(MFCC, workspace.path / "mfcc.conf")
        yield workspace


def kaldi_mfcc_seconds(bench: Bench) -> float:
    with _kaldi(bench, bench.train) as kaldi:
        audio = "scp:data/wav.scp"
        if (kaldi.path / "data/segments").is_file():
            kaldi.run("extract-segments", audio, "data/segments", audio := "ark:segments.ark")
        command = ("compute-mfcc-feats", "--config=mfcc.conf", audio, "ark:/dev/null")
        return min(seconds_of(lambda: kaldi.run(*command)) for _ in range(2))


def kaldi_seconds_an_hour(bench: Bench, source: Path) -> float:
    """For speed-perturbed speech with features and alignments."""
    with _kaldi(bench, source) as kaldi:
        (kaldi.path / "tri").mkdir()
        copy_model(bench.ali, kaldi.path / "tri")

        def work() -> None:
            for speed in _SPEEDS:
                kaldi.run("utils/perturb_data_dir_speed.sh", speed, "data", f"data{speed}")
            kaldi.run("utils/combine_data.sh", "new", *(f"data{speed}" for speed in _SPEEDS))
            kaldi.script("make_mfcc", "--nj", 1, "--mfcc-config", "mfcc.conf", "new")
            kaldi.run("steps/compute_cmvn_stats.sh", "new")
            kaldi.script("align_si", "--nj", 1, "new", "lang", "tri", "ali")

        return seconds_of(work) / hours_of(kaldi.path / "new")


def kaldi_training_seconds(bench: Bench, model: Path) -> float:
    """The triphone model is copied to `model`."""
    with _kaldi(bench, bench.train) as kaldi:

        def work() -> None:
            kaldi.script("train_mono", "--nj", 1, "data", "lang", "mono")
            kaldi.script("align_si", "--nj", 1, "data", "lang", "mono", "ali")
            kaldi.script("train_deltas", bench.leaves, bench.gaussians, "data", "lang", "ali", "tri")

        seconds = seconds_of(work)
        model.mkdir()
        copy_model(kaldi.path / "tri", model)
        return seconds


def lhotse_seconds_an_hour(bench: Bench, source: Path) -> float:
    with bench.scratch() as path:
        seconds = timed(sys.executable, "-m", __name__, source, path).seconds
    return seconds / (hours_of(source) * sum(1 / speed for speed in _SPEEDS))


def _perturb_with_lhotse(source: Path, out: Path) -> None:
    import lhotse
    from lhotse.kaldi import load_kaldi_data_dir

    rate = FeatureConfig.read(MFCC).rate
    (out / "data").mkdir()
    DataDir.read(source).with_tables({}, without=["feats.scp"]).write(out / "data")
    recordings, supervisions, _ = load_kaldi_data_dir(out / "data", rate)
    cuts = lhotse.CutSet.from_manifests(recordings, supervisions).trim_to_supervisions().to_eager()
    perturbed = lhotse.combine(cuts.perturb_speed(speed) for speed in _SPEEDS)
    extractor = lhotse.Mfcc(lhotse.MfccConfig(sampling_rate=rate))
    stored = perturbed.compute_and_store_features(extractor, out / "feats", storage_type=lhotse.NumpyFilesWriter)
    stored.to_file(out / "cuts.jsonl.gz")


if __name__ == "__main__":
    _perturb_with_lhotse(*map(Path, sys.argv[1:3]))
