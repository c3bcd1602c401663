#!/usr/bin/env python3
"""Align a data dir with a monophone, delta, LDA+MLLT or SAT model.

trisynth align data/train data/lang exp/tri1 exp/tri1_ali
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.engine.choice import open_engine, with_engine_settled
from steps_py.libs.engine.protocol import EngineOptions, TrainingData
from utils_py.runtime.jobs import Jobs
from utils_py.runtime.options import argument, group, option


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir with features and text", "data")
    lang: Path = argument("lang dir", "lang")
    model_dir: Path = argument("dir with final.mdl and tree", "model")
    out_ali: Path = argument("alignment dir to write", "out")
    text: Path | None = option(None, "transcripts to align instead of the data dir's, such as decode writes", "file")
    engine: EngineOptions = group(EngineOptions)


resolve = with_engine_settled


def build(args: Args, outputs: Outputs) -> None:
    out = outputs["out-ali"]
    train = TrainingData.open(args.data, args.lang, Jobs(args.engine.jobs, out), args.text)
    with open_engine(args.engine, out) as engine:
        health = engine.align(train, args.model_dir)
    health.warn_if_collapsed(args.out_ali)
    train.skips.report(out.staging)
