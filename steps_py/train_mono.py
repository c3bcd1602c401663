#!/usr/bin/env python3
"""Train a monophone GMM from a flat start.

trisynth train-mono data/train data/lang exp/mono
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.engine.choice import check_engine_takes, open_engine, with_engine_settled
from steps_py.libs.engine.protocol import EngineOptions, MonoOptions, TrainingData
from utils_py.runtime.jobs import Jobs
from utils_py.runtime.options import argument, group


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir with features and text", "data")
    lang: Path = argument("lang dir", "lang")
    out_model: Path = argument("model dir to write", "out")
    training: MonoOptions = group(MonoOptions)
    engine: EngineOptions = group(EngineOptions)


def resolve(args: Args) -> Args:
    return with_engine_settled(args, args.training.needs_embedded)


def build(args: Args, outputs: Outputs) -> None:
    check_engine_takes(args.engine, args.training)
    out = outputs["out-model"]
    train = TrainingData.open(args.data, args.lang, Jobs(args.engine.jobs, out))
    with open_engine(args.engine, out) as engine:
        engine.train_mono(train, args.training)
    train.skips.report(out.staging)
