"""What Kaldi and lhotse do in place of each of our steps. Run as a module, this does lhotse's part."""

from __future__ import annotations

import importlib.util
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from local.benchmark.bench import MFCC_CONF, Bench, hours_of
from local.benchmark.timing import time_call, time_command
from steps_py.libs.engine.kaldi.installation import KaldiNotFound, find_kaldi
from steps_py.libs.engine.kaldi.workspace import Workspace, open_workspace
from utils_py.data.datadir import DataDir
from utils_py.feat.config import FeatureConfig
from utils_py.model.modeldir import copy_model
from utils_py.runtime.jobs import JobOptions
from utils_py.runtime.outputs import Output

# The factors of speed perturbation.
_SPEEDS = (0.9, 1.1)


def kaldi_absence(need_scripts: bool = True) -> str:
    """Why Kaldi cannot be measured; empty if it can."""
    try:
        find_kaldi(need_scripts)
    except KaldiNotFound as error:
        return error.reason
    return ""


def sox_absence() -> str:
    """Why sox, which Kaldi's speed perturbation calls, cannot be run; empty if it can."""
    return "" if shutil.which("sox") else "sox is not installed"


def lhotse_absence() -> str:
    """Why lhotse cannot be measured; empty if it can."""
    return "" if importlib.util.find_spec("lhotse") else "lhotse is not installed"


def kaldi_mfcc_seconds(bench: Bench) -> float:
    """The seconds of compute-mfcc-feats on the training set, without cutting segments or storing the result."""
    with kaldi_workspace(bench, bench.train, need_scripts=False) as kaldi:
        audio = "scp:data/wav.scp"
        if (kaldi.path / "data/segments").is_file():
            kaldi.run("extract-segments", audio, "data/segments", "ark:segments.ark")
            audio = "ark:segments.ark"
        command = ("compute-mfcc-feats", "--config=mfcc.conf", audio, "ark:/dev/null")
        return min(time_call(lambda: kaldi.run(*command)) for _ in range(2))


def kaldi_seconds_an_hour(bench: Bench, source: Path) -> float:
    """Kaldi's seconds for an hour of speed-perturbed speech with features and alignments."""
    with kaldi_workspace(bench, source) as kaldi:
        kaldi.add_model(bench.ali, "tri")

        def perturb_and_align() -> None:
            for speed in _SPEEDS:
                kaldi.run("utils/perturb_data_dir_speed.sh", speed, "data", f"data{speed}")
            kaldi.run("utils/combine_data.sh", "new", *(f"data{speed}" for speed in _SPEEDS))
            kaldi.run_step("make_mfcc", "--nj", 1, "--mfcc-config", "mfcc.conf", "new")
            kaldi.run("steps/compute_cmvn_stats.sh", "new")
            kaldi.run_step("align_si", "--nj", 1, "new", "lang", "tri", "ali")

        seconds = time_call(perturb_and_align)
        return seconds / hours_of(kaldi.path / "new")


def kaldi_training_seconds(bench: Bench, out_model: Path) -> float:
    """Kaldi's seconds for monophones, their alignments and triphones. The last model is copied to `out_model`."""
    with kaldi_workspace(bench, bench.train) as kaldi:

        def train() -> None:
            kaldi.run_step("train_mono", "--nj", 1, "data", "lang", "mono")
            kaldi.run_step("align_si", "--nj", 1, "data", "lang", "mono", "ali")
            kaldi.run_step("train_deltas", bench.leaves, bench.gaussians, "data", "lang", "ali", "tri")

        seconds = time_call(train)
        out_model.mkdir()
        copy_model(kaldi.path / "tri", out_model)
        return seconds


def lhotse_seconds_an_hour(bench: Bench, source: Path) -> float:
    """lhotse's seconds for an hour of speed-perturbed speech with features, in a new process as our commands are."""
    with bench.scratch() as scratch:
        seconds = time_command(sys.executable, "-m", __name__, source, scratch).seconds
    perturbed_hours = hours_of(source) * sum(1 / speed for speed in _SPEEDS)
    return seconds / perturbed_hours


@contextmanager
def kaldi_workspace(bench: Bench, data: Path, need_scripts: bool = True) -> Iterator[Workspace]:
    """A workspace that has data, lang and mfcc.conf."""
    with (
        bench.scratch() as scratch,
        open_workspace(JobOptions(), Output(scratch / "kaldi", scratch), need_scripts) as workspace,
    ):
        workspace.add_data(DataDir.read(data), "data")
        workspace.add_lang(bench.lang, "lang")
        shutil.copyfile(MFCC_CONF, workspace.path / "mfcc.conf")
        yield workspace


def _perturb_with_lhotse(source: Path, out: Path) -> None:
    import lhotse
    from lhotse.kaldi import load_kaldi_data_dir

    rate = FeatureConfig.read(MFCC_CONF).rate
    (out / "data").mkdir()
    DataDir.read(source).with_tables({}, without=["feats.scp"]).write(out / "data")
    recordings, supervisions, _ = load_kaldi_data_dir(out / "data", rate)
    cuts = lhotse.CutSet.from_manifests(recordings, supervisions).trim_to_supervisions().to_eager()
    perturbed = lhotse.combine(cuts.perturb_speed(speed) for speed in _SPEEDS)
    extractor = lhotse.Mfcc(lhotse.MfccConfig(sampling_rate=rate))
    stored = perturbed.compute_and_store_features(extractor, out / "feats", storage_type=lhotse.NumpyFilesWriter)
    stored.to_file(out / "cuts.jsonl.gz")


if __name__ == "__main__":
    _perturb_with_lhotse(source=Path(sys.argv[1]), out=Path(sys.argv[2]))
