#!/usr/bin/env python3
"""Store a delta model's deltas in the features, so that they combine with sample-pseudo --deltas store.

    trisynth add-deltas --out-ali exp/wide_ali data/train exp/tri1_ali data/wide

The new alignment dir has the same model and alignments, and tells Kaldi to add no further deltas.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from steps_py.driver import Outputs
from utils_py.ali.alidir import AliDir, write_ali_dir
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips, TrisynthError, require_files
from utils_py.feat.extraction import with_stored_features
from utils_py.feat.pipeline import Pipeline
from utils_py.feat.stored import load_features, speaker_stats, with_checked_features, with_delta_stats
from utils_py.io.archive import write_arrays
from utils_py.model.modeldir import NO_MODEL_REMEDY
from utils_py.runtime.options import argument, option


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir with features", "data")
    ali_dir: Path = argument("dir of a monophone or delta model; for --out-ali, with the data's alignments", "model")
    out_data: Path = argument("data dir to write", "out")
    out_ali: Path | None = option(None, "also write an alignment dir for <out-data>", "out")


def build(args: Args, outputs: Outputs) -> None:
    out = outputs["out-data"]
    skips = Skips()
    data = with_checked_features(DataDir.read(args.data, need=["feats.scp"]), skips)
    require_files(args.ali_dir, ["final.mdl"], NO_MODEL_REMEDY)
    pipeline = Pipeline.read(args.ali_dir)
    stats = speaker_stats(data)
    if pipeline.lda is not None or not pipeline.delta_order:
        raise TrisynthError(f"{args.ali_dir}: its model adds no deltas. Pass alignments from steps/train_deltas.sh.")

    def widened(utterance: str) -> tuple[str, np.ndarray]:
        features = load_features(data, utterance)
        deltas = pipeline.apply(features, stats[data.utt2spk[utterance]])[:, features.shape[1] :]
        return utterance, np.hstack([features, deltas])

    stored = with_stored_features(data, map(widened, data.utterances), "float", out, skips)
    orders = pipeline.delta_order + 1
    wide = {speaker: with_delta_stats(static, orders * (static.shape[1] - 1)) for speaker, static in stats.items()}
    cmvn = write_arrays(out.staging / "cmvn.ark", wide, out.final / "cmvn.ark", "double")
    stored.with_tables({"cmvn.scp": cmvn}).write(out.staging)
    if args.out_ali:
        source = AliDir.read(args.ali_dir)
        out_ali = outputs["out-ali"].staging
        write_ali_dir(out_ali, args.ali_dir, stored, source.for_data(data, skips), source.transforms)
        replace(pipeline, delta_order=0).write(out_ali)
    skips.report(out.staging)
