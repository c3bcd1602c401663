#!/usr/bin/env python3
"""Copy a data dir and add Kaldi's MFCCs or filterbanks, with CMVN statistics for each speaker.

trisynth make-feats --feat-config conf/mfcc.conf data/raw/train data/train
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

from steps_py.driver import Outputs
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips, TrisynthError
from utils_py.feat.config import FeatureConfig, find_config
from utils_py.feat.extraction import with_new_features
from utils_py.feat.stored import feature_dim
from utils_py.io.archive import MATRIX_FORMATS
from utils_py.runtime.jobs import JobOptions, Jobs
from utils_py.runtime.options import argument, group, option


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir with wav.scp", "audio")
    out_data: Path = argument("data dir to write", "out")
    feat_config: Path | None = option(None, "Kaldi's mfcc.conf or fbank.conf; else its default MFCCs", "file")
    like: Path | None = option(None, "data dir whose feature options to use instead", "data")
    hires: bool = option(False, "40 cepstra of 40 mel channels, for neural models, in the frames of those options")
    spectra: bool = option(False, "the triphone paper's 26 log mel channels, at twice the frame rate of those options")
    format: str = option("float", "how matrices are stored", choices=MATRIX_FORMATS)
    jobs: JobOptions = group(JobOptions)


def build(args: Args, outputs: Outputs) -> None:
    out = outputs["out-data"]
    skips = Skips()
    config = _chosen_config(args)
    data = DataDir.read(args.data, need=["wav.scp"])
    with_new_features(data, config, args.format, out, Jobs(args.jobs, out), skips).write(out.staging)
    skips.report(out.staging)


def _chosen_config(args: Args) -> FeatureConfig:
    if args.hires and args.spectra:
        raise TrisynthError("expected --hires or --spectra, not both.")
    if args.like:
        dim = feature_dim(DataDir.read(args.like, need=["feats.scp"]))
        config = find_config(args.like, dim, args.feat_config)
    elif args.feat_config:
        config = FeatureConfig.read(args.feat_config)
    else:
        config = FeatureConfig.default("mfcc")
    if args.hires:
        return config.hires()
    return config.spectra() if args.spectra else config
