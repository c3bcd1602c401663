#!/usr/bin/env python3
"""Filter each column of a data dir's features over time, as the two main papers do.

trisynth smooth-feats --filter arma --order 6 data/spectra data/spectra_arma
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from steps_py.driver import Outputs
from steps_py.libs.pseudo.smoothing import rastalp
from steps_py.libs.trajectory.frontend import arma
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips
from utils_py.feat.extraction import with_stored_features
from utils_py.feat.stored import load_features, with_checked_features, with_own_config
from utils_py.runtime.options import argument, option


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir with features", "data")
    out_data: Path = argument("data dir to write", "out")
    filter: str = option("arma", "the triphone paper's, or the pseudo-utterance paper's", choices=("arma", "rastalp"))
    order: int = option(6, "frames on each side of the ARMA filter", minimum=1, maximum=100)


def build(args: Args, outputs: Outputs) -> None:
    out = outputs["out-data"]
    skips = Skips()
    data = with_own_config(with_checked_features(DataDir.read(args.data, need=["feats.scp"]), skips))

    def smoothed(utterance: str) -> tuple[str, np.ndarray]:
        features = np.array(load_features(data, utterance))
        return utterance, arma(features, args.order) if args.filter == "arma" else rastalp(features)

    with_stored_features(data, map(smoothed, data.utterances), "float", out, skips).write(out.staging)
    skips.report(out.staging)
