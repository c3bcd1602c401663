#!/usr/bin/env python3
"""Tune the decoder on dev, then decode test once and count its errors.

trisynth score --model gmm --arm baseline data/dev data/test data/lm_phone exp/tri1 exp/score/gmm
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.engine.choice import open_engine, with_engine_for_model
from steps_py.libs.engine.protocol import EngineOptions
from steps_py.libs.scoring.contexts import errors_by_context
from steps_py.libs.scoring.errors import Errors, open_references
from steps_py.libs.scoring.scores import Score, Tuning, write_transcripts
from steps_py.libs.scoring.tuning import WholeWords, tune
from utils_py.errors import Skips, TrisynthError, log
from utils_py.runtime.options import argument, group, option


@dataclass(frozen=True)
class Args:
    dev: Path = argument("data dir to tune on", "data")
    test: Path = argument("data dir to measure on", "data")
    lm: Path = argument("dir from make-lm, or a lang dir with a G.fst", "lang")
    model_dir: Path = argument("GMM or neural model dir", "model")
    out_dir: Path = argument("dir to write", "out")
    model: str = option("gmm", "the model's name in a table of results", main=True)
    arm: str = option("baseline", "the training data's name in a table of results", main=True)
    seed: int = option(0, "which of the arm's models this is; a table gives their mean", minimum=0)
    tuned: Path | None = option(None, "dir from trisynth tune for this model, which saves tuning again", "model")
    train_data: Path | None = option(None, "real training data, to split errors by unseen, rare and frequent", "data")
    lexicon: Path | None = option(None, "pronunciations of reference words that the lang dir lacks", "file", main=True)
    engine: EngineOptions = group(EngineOptions)


resolve = with_engine_for_model


def build(args: Args, outputs: Outputs) -> None:
    out = outputs["out-dir"]
    skips = Skips()
    lm = LanguageModel.read(args.lm)
    dev, dev_references = open_references(args.dev, lm, args.lexicon, skips)
    test, test_references = open_references(args.test, lm, args.lexicon, skips)
    tuning = Tuning.read(args.tuned) if args.tuned else None
    if tuning and (tuning.unit != lm.unit or tuning.dev.by_utterance.keys() != dev_references.keys()):
        raise TrisynthError(f"{args.tuned}: was not tuned on {args.dev} with {args.lm}. Run trisynth tune again.")
    with open_engine(args.engine, out) as engine:
        recogniser = WholeWords(engine.recogniser(args.model_dir, lm), lm)
        setting, dev_errors = (tuning.setting, tuning.dev) if tuning else tune(recogniser, dev, dev_references, lm.unit)
        (hypotheses,) = recogniser.transcribe(test, [setting.lm_weight], setting.penalty)
    contexts = {}
    if args.train_data and lm.unit == "phone":
        _, train_references = open_references(args.train_data, lm, args.lexicon, Skips())
        contexts = errors_by_context(train_references, test_references, hypotheses)
    test_errors = Errors.count(test_references, hypotheses)
    score = Score(args.model, args.arm, lm.unit, setting, dev_errors, test_errors, args.seed, contexts)
    score.write(out.staging)
    write_transcripts(out.staging / "ref.txt", test_references)
    write_transcripts(out.staging / "hyp.txt", hypotheses)
    skips.report(out.staging)
    rates = f"{lm.unit} error rate {score.dev.rate:.2f}% on dev and {score.test.rate:.2f}% on test"
    if lm.unit == "word":
        rates += f" ({Errors.of_characters(test_references, hypotheses).rate:.2f}% of characters)"
    log.info("%s: %s, at %s", args.model_dir, rates, setting)
