#!/usr/bin/env python3
"""Choose the language-model weight on dev, then decode test once and count its errors.

trisynth score --model gmm --arm baseline data/dev data/test data/lm_phone exp/tri1 exp/score/gmm
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.engine.choice import open_engine, with_engine_settled
from steps_py.libs.engine.lm import LanguageModel
from steps_py.libs.engine.protocol import EngineOptions
from steps_py.libs.scoring.errors import Errors, references, tune_lm_weight
from steps_py.libs.scoring.scores import Score
from utils_py.datadir import DataDir
from utils_py.dictdir import read_lexicon
from utils_py.errors import Skips, log
from utils_py.features import with_checked_features
from utils_py.options import argument, group, option
from utils_py.textfile import write_table


@dataclass(frozen=True)
class Args:
    dev: Path = argument("data dir to tune on", "data")
    test: Path = argument("data dir to measure on", "data")
    lm: Path = argument("dir from make-lm, or a lang dir with a G.fst", "lang")
    model_dir: Path = argument("GMM or neural model dir", "model")
    out_dir: Path = argument("dir to write", "out")
    model: str = option("gmm", "the model's name in a table of results")
    arm: str = option("baseline", "the training data's name in a table of results")
    lexicon: Path | None = option(None, "pronunciations of reference words that the lang dir lacks", "file")
    engine: EngineOptions = group(EngineOptions)


resolve = with_engine_settled


def build(args: Args, outputs: Outputs) -> None:
    out, skips, lm = outputs["out-dir"], Skips(), LanguageModel.read(args.lm)
    dev, test = (
        with_checked_features(DataDir.read(path, ["feats.scp", "text"]), skips) for path in (args.dev, args.test)
    )
    more = read_lexicon(args.lexicon) if args.lexicon else []
    dev_wanted, test_wanted = references(dev, lm, more, skips), references(test, lm, more, skips)
    with open_engine(args.engine, out) as engine:
        recogniser = engine.recogniser(args.model_dir, lm)
        tried = tune_lm_weight(recogniser, dev, dev_wanted, lm.unit)
        weight = min(tried, key=lambda weight: tried[weight].rate)
        (found,) = recogniser.transcribe(test, [weight])
    score = Score(args.model, args.arm, lm.unit, weight, tried[weight], Errors.count(test_wanted, found))
    score.write(out.staging)
    for name, transcripts in (("ref.txt", test_wanted), ("hyp.txt", found)):
        write_table(out.staging / name, {utterance: " ".join(words) for utterance, words in transcripts.items()})
    skips.report(out.staging)
    log.info(
        "%s: %s error rate %.2f%% on dev and %.2f%% on test, at weight %g",
        args.model_dir,
        lm.unit,
        score.dev.rate,
        score.test.rate,
        weight,
    )
