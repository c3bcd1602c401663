#!/usr/bin/env python3
"""Split a data dir into a training set and a dev set, by speaker if it has enough speakers.

trisynth hold-out data/all data/train data/dev
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.experiment.subsets import USUAL_DEV_SHARE, hold_out
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips, log
from utils_py.feat.stored import with_own_config
from utils_py.runtime.jobs import seeded
from utils_py.runtime.options import argument, option


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir of real speech, with text", "data")
    out_train: Path = argument("data dir to write", "out")
    out_dev: Path = argument("data dir to write", "out")
    percent: int = option(
        round(100 * USUAL_DEV_SHARE), "about this much of the speech goes to dev", minimum=1, maximum=50
    )
    seed: int = option(0, "seed of the choice", minimum=0)


def build(args: Args, outputs: Outputs) -> None:
    skips = Skips()
    data = with_own_config(DataDir.read(args.data, need=["text"]).absolute().usable(skips))
    train, dev = hold_out(data, args.percent / 100, seeded(args.seed, "hold-out"), skips)
    train.write(outputs["out-train"].staging)
    dev.write(outputs["out-dev"].staging)
    skips.report(outputs["out-train"].staging)
    speakers_are = "which training has too" if dev.spk2utt.keys() & train.spk2utt.keys() else "whom training lacks"
    log.info(
        "held out %d of %d utterances, of %d speaker(s) %s",
        len(dev.utt2spk),
        len(data.utt2spk),
        len(dev.spk2utt),
        speakers_are,
    )
