#!/usr/bin/env python3
"""Copy a data dir and add MFCCs, filterbanks or a pretrained encoder's features, with CMVN statistics.

    trisynth make-feats --feat-config conf/mfcc.conf data/raw/train data/train

--encoder fits a projection to the data, so give it for the training set alone, and compute dev and test with --like.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass, replace
from pathlib import Path

from steps_py.driver import Outputs
from utils_py.data.datadir import DataDir
from utils_py.data.speed import without_features
from utils_py.errors import Skips, TrisynthError
from utils_py.feat.config import FeatureConfig, encoder_config
from utils_py.feat.encoder_fit import EncoderOptions, fit_encoder_config
from utils_py.feat.extraction import with_new_features
from utils_py.feat.identify import verified_config
from utils_py.io.archive import MATRIX_FORMATS
from utils_py.runtime.jobs import JobOptions, Jobs
from utils_py.runtime.options import argument, group, option


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir with wav.scp", "audio")
    out_data: Path = argument("data dir to write", "out")
    feat_config: Path | None = option(
        None, "Kaldi's mfcc.conf or fbank.conf; else its default MFCCs", "file", main=True
    )
    like: Path | None = option(None, "data dir whose feature options to use instead", "data", main=True)
    hires: bool = option(False, "40 cepstra of 40 mel channels, for neural models, in the frames of those options")
    spectra: bool = option(False, "the triphone paper's 26 log mel channels, at twice the frame rate of those options")
    format: str = option("float", "how matrices are stored", choices=MATRIX_FORMATS)
    encoder: EncoderOptions = group(EncoderOptions, "The encoder")
    jobs: JobOptions = group(JobOptions)


def resolve(args: Args) -> Args:
    options = args.encoder
    if options.encoder is None:
        if options != EncoderOptions():
            raise TrisynthError("the options --encoder-* need --encoder. Add that, or leave them out.")
        return args
    if args.hires or args.spectra:
        raise TrisynthError("expected only one of --encoder, --hires and --spectra.")
    earlier = encoder_config(args.like) if args.like else None
    if earlier is None:
        return replace(args, encoder=options.pinned())
    names = (options.encoder, str(Path(options.encoder).resolve()))
    if earlier["encoder"] not in names or options != EncoderOptions(encoder=options.encoder):
        raise TrisynthError(
            f"{args.like}: has features of {earlier['encoder']}, which --like takes with all their settings. "
            "Leave out either --like or the options that start with --encoder."
        )
    return replace(args, encoder=EncoderOptions())


def build(args: Args, outputs: Outputs) -> None:
    out = outputs["out-data"]
    jobs = Jobs(args.jobs, out)
    skips = Skips()
    config = _chosen_config(args)
    data = DataDir.read(args.data, need=["wav.scp"])
    if args.encoder.encoder:
        config = fit_encoder_config(without_features(data).usable(Skips()), config, args.encoder, jobs)
    with_new_features(data, config, args.format, out, jobs, skips).write(out.staging)
    skips.report(out.staging)


def _chosen_config(args: Args) -> FeatureConfig:
    if args.hires and args.spectra:
        raise TrisynthError("expected --hires or --spectra, not both.")
    if args.like:
        config = verified_config(DataDir.read(args.like, need=["feats.scp"]), args.feat_config)
    elif args.feat_config:
        config = FeatureConfig.read(args.feat_config)
    else:
        config = FeatureConfig.default("mfcc")
    if args.hires:
        return config.hires()
    return config.spectra() if args.spectra else config
