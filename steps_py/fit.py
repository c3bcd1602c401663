#!/usr/bin/env python3
"""Fit the trajectory model to each speaker's diphones, and report how well it fits.

trisynth fit data/train data/lang exp/tri1_ali exp/traj
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.hmm.screening import source_speech
from steps_py.libs.trajectory.model import MODEL_FILE, fit_trajectories
from utils_py.ali.aligned import AlignedCorpus
from utils_py.runtime.jobs import JobOptions, Jobs
from utils_py.runtime.options import argument, group, option


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir with features and text", "data")
    lang: Path = argument("lang dir", "lang")
    ali_dir: Path = argument("Kaldi alignment dir, dir of TextGrids, phone CTM file, or lhotse CutSet", "model")
    out_dir: Path = argument(f"dir to write {MODEL_FILE} into", "out")
    feat_config: Path | None = option(None, "options that made the features, if conf/ lacks them", "file")
    jobs: JobOptions = group(JobOptions)


def build(args: Args, outputs: Outputs) -> None:
    out = outputs["out-dir"]
    jobs = Jobs(args.jobs, out)
    corpus = AlignedCorpus.open(args.data, args.lang, args.ali_dir, args.feat_config, jobs)
    fit_trajectories(source_speech(corpus), out.staging / MODEL_FILE, jobs)
    corpus.skips.report(out.staging)
