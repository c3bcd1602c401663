#!/usr/bin/env python3
"""Train a tied-triphone GMM, starting from the alignments of an earlier model.

trisynth train-tri --leaves 300 --gaussians 2000 data/train data/lang exp/mono_ali exp/tri1
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.engine.choice import check_engine_takes, open_engine, with_engine_settled
from steps_py.libs.engine.protocol import EngineOptions, TrainingData, TriOptions
from utils_py.runtime.jobs import Jobs
from utils_py.runtime.options import argument, group


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir with features and text", "data")
    lang: Path = argument("lang dir", "lang")
    ali_dir: Path = argument("alignments of the data", "model")
    out_model: Path = argument("model dir to write", "out")
    training: TriOptions = group(TriOptions)
    engine: EngineOptions = group(EngineOptions)


resolve = with_engine_settled


def build(args: Args, outputs: Outputs) -> None:
    args.training.check()
    check_engine_takes(args.engine, args.training)
    out = outputs["out-model"]
    train = TrainingData.open(args.data, args.lang, Jobs(args.engine.jobs, out))
    with open_engine(args.engine, out) as engine:
        engine.train_tri(train, args.ali_dir, args.training)
    train.skips.report(out.staging)
