#!/usr/bin/env python3
"""Write the phones of an alignment dir as a CTM file, which also fits features at another frame rate.

trisynth export-ctm data/train data/lang exp/tri1_ali exp/tri1_ctm
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

from steps_py.driver import Outputs
from utils_py.ali.aligned import AlignedCorpus
from utils_py.io.textfile import write_lines
from utils_py.runtime.options import argument


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir with features and text", "data")
    lang: Path = argument("lang dir", "lang")
    ali_dir: Path = argument("alignments of the data", "model")
    out_dir: Path = argument("dir to write phones.ctm into", "out")


def build(args: Args, outputs: Outputs) -> None:
    corpus = AlignedCorpus.open(args.data, args.lang, args.ali_dir, uses_text=False, any_features=True)
    out = outputs["out-dir"]
    write_lines(out.staging / "phones.ctm", corpus.ctm())
    corpus.skips.report(out.staging)
