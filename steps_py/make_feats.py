#!/usr/bin/env python3
"""Copy a data dir and add MFCCs, filterbanks or a pretrained encoder's features, with CMVN statistics.

    trisynth make-feats --feat-config conf/mfcc.conf data/raw/train data/train

--encoder fits a projection to the data. A model takes only its own, which --like gives to dev and test.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass, replace
from pathlib import Path

from steps_py.driver import Outputs
from utils_py.data.datadir import DataDir
from utils_py.data.speed import without_features
from utils_py.errors import Skips, TrisynthError, log
from utils_py.feat.config import FeatureConfig, encoder_config
from utils_py.feat.durations import utterance_duration
from utils_py.feat.encoder_fit import EncoderOptions, fit_encoder_config
from utils_py.feat.extraction import with_new_features
from utils_py.feat.identify import verified_config
from utils_py.io.archive import MATRIX_FORMATS
from utils_py.runtime.jobs import JobOptions, Jobs
from utils_py.runtime.options import argument, group, option


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir with wav.scp", "audio-only")
    out_data: Path = argument("data dir to write", "out")
    feat_config: Path | None = option(
        None, "Kaldi's mfcc.conf or fbank.conf; else the recipe's conf/mfcc.conf", "file", main=True
    )
    like: Path | None = option(None, "data dir whose feature options to use instead", "data", main=True)
    hires: bool = option(False, "40 cepstra of 40 mel channels, for neural models, in the frames of those options")
    spectra: bool = option(False, "the triphone paper's 26 log mel channels, at twice the frame rate of those options")
    format: str = option("float", "how matrices are stored", choices=MATRIX_FORMATS)
    encoder: EncoderOptions = group(EncoderOptions, "The encoder")
    jobs: JobOptions = group(JobOptions)


def resolve(args: Args) -> Args:
    if not (args.like or args.feat_config):
        args = replace(args, feat_config=_recipe_config(args.data))
    options = args.encoder
    if options.encoder is None:
        if options != EncoderOptions():
            raise TrisynthError("the options --encoder-* need --encoder. Add that, or leave them out.")
        return args
    if args.hires or args.spectra:
        raise TrisynthError("expected only one of --encoder, --hires and --spectra.")
    if args.like:
        earlier = encoder_config(args.like)
    else:
        earlier = FeatureConfig.read(args.feat_config) if args.feat_config else None
    if earlier is None or earlier.kind != "encoder":
        return replace(args, encoder=options.pinned())
    names = (options.encoder, str(Path(options.encoder).resolve()))
    if earlier["encoder"] not in names or options != EncoderOptions(encoder=options.encoder):
        raise TrisynthError(
            f"{args.like or args.feat_config}: is for features of {earlier['encoder']}, whose settings are all taken. "
            "Leave out either that or the options that start with --encoder."
        )
    return replace(args, encoder=EncoderOptions())


def _recipe_config(data_dir: Path) -> Path | None:
    """The conf/mfcc.conf of the working directory, which steps/make_mfcc.sh takes, or else of the data's recipe."""
    paths = (recipe_dir / "conf/mfcc.conf" for recipe_dir in (Path(), data_dir.parent.parent))
    return next((path for path in paths if path.is_file()), None)


def build(args: Args, outputs: Outputs) -> None:
    out = outputs["out-data"]
    jobs = Jobs(args.jobs, out)
    skips = Skips()
    config = _chosen_config(args)
    if config["output-format"] != "kaldi":
        raise TrisynthError(
            f"{args.feat_config or args.like}: has --output-format={config['output-format']}, but a data dir holds "
            "Kaldi's archives. Leave the option out."
        )
    data = DataDir.read(args.data, need=["wav.scp"])
    if config["min-duration"] > 0:
        data = _long_enough(without_features(data).usable(skips), config["min-duration"], skips)
    if args.encoder.encoder:
        config = fit_encoder_config(without_features(data).usable(Skips()), config, args.encoder, jobs)
    with_new_features(data, config, args.format, out, jobs, skips).write(out.staging)
    skips.report(out.staging)


def _long_enough(data: DataDir, min_seconds: float, skips: Skips) -> DataDir:
    short = {name for name in data.utterances if utterance_duration(data, name, None) < min_seconds}
    if len(short) == len(data.utt2spk):
        raise TrisynthError(f"{data.path}: no utterance lasts as long as --min-duration={min_seconds:g}. Lower it.")
    for utterance in sorted(short):
        skips.add(utterance, "audio shorter than --min-duration")
    return data.subset(data.utt2spk.keys() - short)


def _chosen_config(args: Args) -> FeatureConfig:
    if args.hires and args.spectra:
        raise TrisynthError("expected --hires or --spectra, not both.")
    if args.like:
        config = verified_config(DataDir.read(args.like, need=["feats.scp"]), args.feat_config)
        if config.extra_columns and not (args.hires or args.spectra or args.encoder.encoder):
            raise TrisynthError(
                f"{args.like}: has pitch columns, which make-feats cannot compute. Use Kaldi's "
                "steps/make_mfcc_pitch.sh, or pass --feat-config alone for the features without them."
            )
    elif args.feat_config:
        config = FeatureConfig.read(args.feat_config)
    else:
        log.info("there is no conf/mfcc.conf here, so the options are Kaldi's defaults")
        config = FeatureConfig.default("mfcc")
    if args.hires:
        return config.hires()
    return config.spectra() if args.spectra else config
