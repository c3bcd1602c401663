#!/usr/bin/env python3
"""Choose the language-model weight and the insertion penalty on dev, and count the errors there. No test set is read.

trisynth tune data/dev data/lm_phone exp/tri1 exp/tune/tri1

With a model of phones, or with --characters, a dev set of under four minutes is also decoded at four other speeds,
for the guard.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass, replace
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.engine.choice import open_engine, with_engine_for_model
from steps_py.libs.engine.protocol import EngineOptions
from steps_py.libs.scoring.errors import Errors
from steps_py.libs.scoring.references import open_references, speller_for
from steps_py.libs.scoring.scores import Tuning, leaves_utterances_out, write_guesses
from steps_py.libs.scoring.speed_copies import errors_at_several_speeds
from steps_py.libs.scoring.tuning import WholeWords, tune
from utils_py.errors import Skips, TrisynthError, log
from utils_py.feat.record import check_model_features
from utils_py.runtime.options import argument, group, option


@dataclass(frozen=True)
class Args:
    dev: Path = argument("data dir to tune on", "data")
    lm: Path = argument("dir from make-lm, or a lang dir with a G.fst", "lang")
    model_dir: Path = argument("GMM or neural model dir", "model")
    out_dir: Path = argument("dir to write", "out")
    characters: bool = option(False, "with a model of words, go by the errors in characters", main=True)
    lexicon: Path | None = option(None, "for PER, words that the lang dir lacks; else guessed", "file")
    engine: EngineOptions = group(EngineOptions)


resolve = with_engine_for_model
is_outdated = leaves_utterances_out


def build(args: Args, outputs: Outputs) -> None:
    out = outputs["out-dir"]
    skips = Skips()
    lm = LanguageModel.read(args.lm)
    if args.characters and lm.unit != "word":
        raise TrisynthError(f"--characters is for a model of words, but {args.lm} is one of phones. Leave it out.")
    counted = "character" if args.characters else lm.unit
    dev, references = open_references(args.dev, speller_for(lm, args.lexicon), skips)
    check_model_features(args.model_dir, dev)
    with open_engine(args.engine, out) as engine:
        recogniser = WholeWords(engine.recogniser(args.model_dir, lm), lm)
        said = references.transcripts
        setting, errors = tune(recogniser, dev, said, counted)
        steadied = None
        if counted != "word":
            steadied = errors_at_several_speeds(recogniser, dev, said, setting, errors, counted, out.scratch())
        tuning = Tuning(lm.unit, setting, errors, steadied)
        if args.characters:
            hypotheses = recogniser.transcribe(dev, setting.lm_weight, setting.penalty)
            tuning = replace(tuning, dev=Errors.count(said, hypotheses), characters=errors)
    tuning.write(out.staging)
    write_guesses(out.staging, references)
    skips.report(out.staging)
    log.info("%s: %s error rate %.2f%% on dev, at %s", args.model_dir, counted, errors.rate, setting)
