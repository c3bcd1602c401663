#!/usr/bin/env python3
"""Take part of a data dir: so many minutes of it, or the real speech with so much of the synthetic.

trisynth subset --synthetic-share 0.25 --ali exp/aug_ali --out-ali exp/last_ali data/train_aug data/train_last
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.experiment.subsets import first_minutes, narrowest_first
from utils_py.ali.alidir import AliDir, lattices_for, write_ali_dir
from utils_py.ali.posteriors import copy_soft_labels
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips, TrisynthError, log
from utils_py.feat.stored import with_own_config, with_synthetic_share
from utils_py.lang.langdir import Lang
from utils_py.runtime.jobs import seeded
from utils_py.runtime.options import argument, option


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir", "durations")
    out_data: Path = argument("data dir to write", "out")
    minutes: float | None = option(None, "keep this much speech; a smaller subset lies within a larger", minimum=0.01)
    narrow: Path | None = option(None, "a lang dir: fill --minutes with as few different triphones as can be", "lang")
    synthetic_share: float | None = option(None, "drop synthetic speech beyond this share", minimum=0, maximum=1)
    ali: Path | None = option(None, "alignment dir of the data", "model")
    out_ali: Path | None = option(None, "alignment dir to write from it", "out")
    lats: Path | None = option(None, "lattice dir of the data, for --out-ali to have lattices", "lattices")
    seed: int = option(0, "seed of the choice of minutes", minimum=0)


def build(args: Args, outputs: Outputs) -> None:
    if (args.minutes is None) == (args.synthetic_share is None) or (args.narrow and args.minutes is None):
        raise TrisynthError("expected either --synthetic-share, or --minutes with or without --narrow.")
    if bool(args.ali) != bool(args.out_ali):
        raise TrisynthError("expected --ali and --out-ali together, or neither.")
    if args.lats and not args.ali:
        raise TrisynthError("--lats needs --ali and --out-ali. The lattice dir can serve as --ali too.")
    out = outputs["out-data"]
    skips = Skips()
    whole = with_own_config(DataDir.read(args.data, _needed_tables(args)).absolute().usable(skips))
    if args.minutes is None:
        assert args.synthetic_share is not None
        data = with_synthetic_share(whole, args.synthetic_share)
    elif args.narrow:
        data = first_minutes(whole, narrowest_first(whole, Lang.read(args.narrow)), args.minutes)
    else:
        shuffled = sorted(whole.utterances, key=lambda utterance: seeded(args.seed, utterance).random())
        data = first_minutes(whole, shuffled, args.minutes)
    data.write(out.staging)
    if args.ali:
        source = AliDir.read(args.ali)
        alignments = source.for_data(data, skips)
        lattices = lattices_for(args.lats, alignments) if args.lats else None
        write_ali_dir(outputs["out-ali"].staging, args.ali, data, alignments, source.transforms, lattices)
        copy_soft_labels([args.ali], outputs["out-ali"].staging, data.utt2spk)
    skips.report(out.staging)
    log.info("%s has %d of the %d utterances", args.out_data, len(data.utt2spk), len(whole.utt2spk))


def _needed_tables(args: Args) -> list[str]:
    if args.synthetic_share is not None:
        return ["feats.scp"]
    return ["text"] if args.narrow else []
