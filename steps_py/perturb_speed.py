#!/usr/bin/env python3
"""Add slower and faster copies of a data dir's audio, as Kaldi's perturb_data_dir_speed_3way.sh does.

    trisynth perturb-speed data/train data/train_sp

The output has no features: run make-feats on it, and then align.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

from steps_py.driver import Outputs
from utils_py.data.datadir import DataDir
from utils_py.data.speed import speed_copies, without_features
from utils_py.errors import Skips
from utils_py.feat.combine import combine
from utils_py.runtime.jobs import JobOptions, Jobs
from utils_py.runtime.options import argument, group, option


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir with wav.scp", "audio-only")
    out_data: Path = argument("data dir to write", "out")
    percent: int = option(10, "how much slower and faster the copies are", minimum=1, maximum=50)
    jobs: JobOptions = group(JobOptions)


def build(args: Args, outputs: Outputs) -> None:
    out = outputs["out-data"]
    skips = Skips()
    data = without_features(DataDir.read(args.data, need=["wav.scp"]).absolute()).usable(skips)
    factors = [(100 + change) / 100 for change in (-args.percent, args.percent)]
    combine([data, speed_copies(data, factors, out, Jobs(args.jobs, out))], out).write(out.staging)
    skips.report(out.staging)
