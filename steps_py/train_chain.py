#!/usr/bin/env python3
"""Train a chain TDNN-F on a GMM's alignments, with Kaldi's own scripts.

    trisynth train-chain data/train_hires data/lang exp/tri3_ali exp/chain

It takes no i-vectors. To add synthetic speech to a chain recipe of your own, see augment-chain.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass, replace
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.engine.choice import open_engine
from steps_py.libs.engine.protocol import ChainOptions, EngineOptions, TrainingData
from utils_py.runtime.jobs import Jobs
from utils_py.runtime.options import argument, group


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir with features and text", "data")
    lang: Path = argument("lang dir", "lang")
    ali_dir: Path = argument("alignments or lattices of the data", "lattices")
    out_model: Path = argument("model dir to write", "out")
    training: ChainOptions = group(ChainOptions)
    engine: EngineOptions = group(EngineOptions)


def resolve(args: Args) -> Args:
    """Only Kaldi trains chain models, so `auto` looks for it wherever it may be."""
    args = replace(args, training=args.training.for_features(args.data))
    return replace(args, engine=replace(args.engine, engine="kaldi")) if args.engine.engine == "auto" else args


def build(args: Args, outputs: Outputs) -> None:
    out = outputs["out-model"]
    train = TrainingData.open(args.data, args.lang, Jobs(args.engine.jobs, out))
    with open_engine(args.engine, out) as engine:
        engine.train_chain(train, args.ali_dir, args.training)
    train.skips.report(out.staging)
