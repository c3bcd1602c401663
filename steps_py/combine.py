#!/usr/bin/env python3
"""Combine data dirs. Unlike Kaldi's combine_data.sh, this drops no file, and the output comes last.

    trisynth combine --ali exp/tri1_ali --ali exp/pseudo_ali --out-ali exp/all_ali data/train data/pseudo data/all

Features and audio stay where they are, and the output points at them.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

from steps_py.driver import Outputs
from utils_py.ali.alidir import AliDir, check_same_model, write_ali_dir
from utils_py.ali.posteriors import copy_soft_labels
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips, TrisynthError, log
from utils_py.feat.combine import check_features_agree, combine, without_partial_tables
from utils_py.io.lazy import joined
from utils_py.runtime.options import argument, option


@dataclass(frozen=True)
class Args:
    data: tuple[Path, ...] = argument("data dirs to combine", "durations")
    out_data: Path = argument("data dir to write", "out")
    ali: tuple[Path, ...] = option((), "alignment dir of each data dir, in their order", "model")
    out_ali: Path | None = option(None, "alignment dir to write from them", "out")
    audio: bool = option(True, "false leaves out wav.scp and segments, so that dirs without audio combine")
    drop_partial: bool = option(
        False, "leave out a table such as spk2gender if only some dirs have it, instead of refusing"
    )


def build(args: Args, outputs: Outputs) -> None:
    if len(args.ali) != (len(args.data) if args.out_ali else 0):
        raise TrisynthError("expected --out-ali together with one --ali for each data dir, or neither.")
    out = outputs["out-data"]
    parts = [DataDir.read(path) for path in args.data]
    parts = parts if args.audio else [part.without_audio() for part in parts]
    check_features_agree(parts)
    parts = without_partial_tables(parts) if args.drop_partial else parts
    combined = combine(parts, out)
    combined.write(out.staging)
    if args.out_ali:
        sources = [AliDir.read(path) for path in args.ali]
        skips = Skips()
        check_same_model(sources)
        alignments = joined(*(source.for_data(part, skips) for part, source in zip(parts, sources, strict=True)))
        transforms = {speaker: matrix for source in sources for speaker, matrix in source.transforms.items()}
        write_ali_dir(outputs["out-ali"].staging, args.ali[0], combined, alignments, transforms)
        copy_soft_labels(args.ali, outputs["out-ali"].staging, combined.utt2spk)
        skips.report(outputs["out-ali"].staging)
    log.info("%s has %d utterances of %d speakers", args.out_data, len(combined.utt2spk), len(combined.spk2utt))
