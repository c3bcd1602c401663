#!/usr/bin/env python3
"""Train a monophone GMM from a flat start.

trisynth train-mono data/train data/lang exp/mono
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass, replace
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.engine.choice import check_engine_takes, open_engine, with_engine_settled
from steps_py.libs.engine.protocol import EngineOptions, MonoOptions, TrainingData
from steps_py.libs.hmm.health import CollapsedStart
from utils_py.errors import log
from utils_py.runtime.jobs import Jobs
from utils_py.runtime.options import argument, group
from utils_py.runtime.outputs import Output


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
    if not _train(args.engine, args.training, train, out):
        _train(replace(args.engine, engine="embedded"), args.training, train, out)
    train.skips.report(out.staging)


def _train(options: EngineOptions, training: MonoOptions, train: TrainingData, out: Output) -> bool:
    """False if Kaldi's flat start collapses. Only the embedded engine can start again with a bound on durations."""
    with open_engine(options, out) as engine:
        try:
            engine.train_mono(train, training)
        except CollapsedStart as collapse:
            log.info("Kaldi's flat start has collapsed: %s. The embedded engine trains the monophones", collapse)
            return False
    return True
