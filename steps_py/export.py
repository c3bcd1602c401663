#!/usr/bin/env python3
"""Write a recogniser as a dir that sherpa-onnx or Vosk runs, on a computer, offline on a phone or in a browser.

    trisynth export --to sherpa-onnx work sherpa-model
    trisynth export --to vosk work vosk-model
    trisynth export --to vosk --lang data/lang_test exp/chain/tdnn1a_sp vosk-model

sherpa-onnx takes a recogniser with a CTC network, as trisynth train makes it.
Vosk takes a chain model, as trisynth train --export vosk makes it, and that export needs Kaldi's programs.
A model that the program cannot run is refused.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass, replace
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.decoding.recognition import Setting
from steps_py.libs.exporting.chain_model import ChainModel
from steps_py.libs.exporting.sherpa import write_sherpa_dir
from steps_py.libs.exporting.vosk import VoskSource, write_vosk_dir
from steps_py.libs.transcribing.recogniser_dir import RecogniserDir
from utils_py.errors import TrisynthError
from utils_py.runtime.options import argument, option


@dataclass(frozen=True)
class Args:
    source: Path = argument("a work dir, a recogniser dir, or the dir of a chain model", "model")
    out_dir: Path = argument("dir to write", "out")
    to: str | None = option(
        None, "the program that is to run it; it is required", choices=("sherpa-onnx", "vosk"), main=True
    )
    lang: Path | None = option(None, "lang dir with a G.fst, which a model dir needs", "lang", main=True)
    feat_config: Path | None = option(None, "the model's feature options; else the one in conf/ that fits", "file")
    extractor: Path | None = option(None, "its i-vector extractor; else the one in exp/ that fits", "file")
    lm_weight: float | None = option(
        None, "a tenth of Kaldi's LMWT; else the recogniser's, or 1", minimum=0.05, maximum=5
    )
    penalty: float | None = option(None, "cost of each word; else the recogniser's, or 0", minimum=-10, maximum=10)


IS_HANDED_ON = True


def resolve(args: Args) -> Args:
    """A recogniser stands for its model dir, and for the options that go with that."""
    if args.to is None:
        raise TrisynthError("expected --to sherpa-onnx or --to vosk.")
    if args.to == "sherpa-onnx":
        if (args.lang, args.feat_config, args.extractor, args.lm_weight, args.penalty) != 5 * (None,):
            raise TrisynthError("--to sherpa-onnx takes all from the recogniser. Leave the other options out.")
        return replace(args, source=RecogniserDir.read(args.source).path)
    setting = Setting(1.0)
    if not (args.source / "final.mdl").is_file():
        stored = RecogniserDir.read(args.source)
        setting = stored.setting
        feat_config = args.feat_config or stored.option_file
        args = replace(args, source=stored.model_dir, lang=args.lang or stored.lm_dir, feat_config=feat_config)
    model = ChainModel.read(args.source)
    return replace(
        args,
        feat_config=args.feat_config or model.find_option_file(),
        extractor=args.extractor or model.find_extractor(),
        lm_weight=args.lm_weight or setting.lm_weight,
        penalty=setting.penalty if args.penalty is None else args.penalty,
    )


def build(args: Args, outputs: Outputs) -> None:
    if args.to == "sherpa-onnx":
        write_sherpa_dir(RecogniserDir.read(args.source), outputs["out-dir"].staging)
        return
    assert args.lm_weight is not None and args.penalty is not None
    model = ChainModel.read(args.source)
    features = model.features(args.feat_config)
    if args.lang is None:
        raise TrisynthError(f"{args.source}: has no words. Pass a lang dir with a G.fst as --lang.")
    lm = LanguageModel.read(args.lang)
    source = VoskSource(model, features, args.extractor, lm, Setting(args.lm_weight, args.penalty))
    write_vosk_dir(source, outputs["out-dir"])
