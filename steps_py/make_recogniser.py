#!/usr/bin/env python3
"""Gather a model, its language model and its features' options into one dir, which can be copied to another machine.

    trisynth make-recogniser --tuned exp/tune_words/ctc data/train_hires data/lm_word exp/ctc exp/recogniser

trisynth transcribe takes the result, in the light install too if the model is one of our networks.
It names no path outside the work dir.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.exporting.readme import Readme
from steps_py.libs.exporting.recogniser import write_recogniser_dir
from steps_py.libs.scoring.scores import Score, Tuning
from steps_py.libs.speech.names import Names
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError, require_files
from utils_py.feat.record import check_model_features
from utils_py.io.archive import read_object
from utils_py.model.modeldir import NO_MODEL_REMEDY
from utils_py.model.transitions import TransitionModel
from utils_py.runtime.options import argument, option


@dataclass(frozen=True)
class Args:
    data: Path = argument("the real training speech, with the features that the model takes", "data")
    lm: Path = argument("dir from make-lm, or a lang dir with a G.fst", "lang")
    model_dir: Path = argument("GMM or neural model dir", "model")
    out_dir: Path = argument("dir to write", "out")
    tuned: Path | None = option(None, "dir from trisynth tune for these two models; it is required", "model")
    names: Path | None = option(None, "names.json from import, to tell speakers apart and bring capitals back", "file")
    scored: Path | None = option(
        None, "dir from trisynth score for this model, whose test errors the README gives", "model"
    )
    language: str = option("", "the language's name, for the README")


IS_HANDED_ON = True


def build(args: Args, outputs: Outputs) -> None:
    lm = LanguageModel.read(args.lm)
    require_files(args.model_dir, ["final.mdl"], NO_MODEL_REMEDY)
    lm.lang.check_model(args.model_dir, read_object(args.model_dir / "final.mdl", TransitionModel.read).topology)
    tuning = Tuning.read_for(args.tuned, args.model_dir) if args.tuned else None
    if tuning is None or tuning.unit != lm.unit:
        raise TrisynthError(
            f"expected --tuned, with the dir that trisynth tune wrote for {args.model_dir} and {args.lm}."
        )
    train = DataDir.read(args.data, need=["feats.scp", "wav.scp"] if args.names else ["feats.scp"])
    check_model_features(args.model_dir, train)
    names = Names.read(args.names) if args.names else None
    score = Score.read_for(args.scored, args.model_dir) if args.scored else None
    path = outputs["out-dir"].staging
    config = write_recogniser_dir(path, train, lm, args.model_dir, tuning.setting, names)
    Readme(args.language, train, config, tuning, score).write(path)
