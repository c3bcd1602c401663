#!/usr/bin/env python3
"""Train a neural model on a GMM's alignments: a hybrid or CTC network in torch, or Kaldi's nnet2.

trisynth train-nnet data/train data/lang exp/tri1_ali exp/nnet
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass, replace
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.engine.choice import check_engine_takes, open_engine, with_engine_settled
from steps_py.libs.engine.protocol import EngineOptions, NnetOptions, TrainingData
from utils_py.errors import TrisynthError
from utils_py.runtime.jobs import Jobs
from utils_py.runtime.options import argument, group


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir with features and text", "data")
    lang: Path = argument("lang dir", "lang")
    ali_dir: Path = argument("alignments of the data", "model")
    out_model: Path = argument("model dir to write", "out")
    training: NnetOptions = group(NnetOptions)
    engine: EngineOptions = group(EngineOptions)


def resolve(args: Args) -> Args:
    args = with_engine_settled(args, args.training.needs_embedded)
    mix = args.training.mix.for_features(args.data)
    return replace(args, training=replace(args.training, mix=mix))


def build(args: Args, outputs: Outputs) -> None:
    check_engine_takes(args.engine, args.training)
    out = outputs["out-model"]
    train = TrainingData.open(args.data, args.lang, Jobs(args.engine.jobs, out))
    if args.training.word_ends and args.training.objective != "ctc":
        raise TrisynthError("--word-ends is for --objective ctc. Add that, or leave it out.")
    with open_engine(args.engine, out) as engine:
        engine.train_nnet(train, args.ali_dir, args.training.for_data(train.data))
    train.skips.report(out.staging)
