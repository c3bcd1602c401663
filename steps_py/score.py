#!/usr/bin/env python3
"""Tune the decoder on dev, then decode test once and count its errors.

    trisynth score --model gmm --arm baseline data/dev data/test data/lm_phone exp/tri1 exp/score/gmm

Every transcribed utterance counts. The phones of words that no lexicon has are guessed, and listed in guessed.txt.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.engine.choice import open_engine, with_engine_for_model
from steps_py.libs.engine.protocol import EngineOptions, Transcripts
from steps_py.libs.held_out.speech import HeldOutSpeech
from steps_py.libs.scoring.contexts import errors_by_context
from steps_py.libs.scoring.errors import Errors
from steps_py.libs.scoring.references import open_references, speller_for, word_references
from steps_py.libs.scoring.scores import Score, Tuning, leaves_utterances_out, write_guesses, write_transcripts
from steps_py.libs.scoring.tuning import WholeWords, tune
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips, TrisynthError, examples, log
from utils_py.feat.record import check_model_features
from utils_py.runtime.jobs import Jobs
from utils_py.runtime.options import argument, group, option
from utils_py.runtime.records import recorded_input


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
    lexicon: Path | None = option(None, "for PER, words that the lang dir lacks; else guessed", "file", main=True)
    engine: EngineOptions = group(EngineOptions)


resolve = with_engine_for_model
is_outdated = leaves_utterances_out


def build(args: Args, outputs: Outputs) -> None:
    out = outputs["out-dir"]
    skips = Skips()
    lm = LanguageModel.read(args.lm)
    if args.train_data and lm.unit != "phone":
        raise TrisynthError(f"--train-data splits phone errors, but {args.lm} is a model of words. Leave it out.")
    speller = speller_for(lm, args.lexicon)
    dev, dev_references = open_references(args.dev, speller, skips)
    test, test_references = open_references(args.test, speller, skips)
    check_model_features(args.model_dir, dev, test)
    if args.train_data and (shared := _shared_speech(test, args.train_data)):
        raise TrisynthError(
            f"{args.test}: {args.train_data} has {len(shared)} of its utterances too ({examples(shared)}), so the "
            "error rate would flatter the model. Train on what trisynth remove-overlap leaves."
        )
    tuning = _read_tuning(args, lm.unit, dev_references.transcripts)
    with open_engine(args.engine, out) as engine:
        recogniser = WholeWords(engine.recogniser(args.model_dir, lm), lm)
        if tuning is None:
            tuning = Tuning(lm.unit, *tune(recogniser, dev, dev_references.transcripts, lm.unit))
        setting = tuning.setting
        decoded = recogniser.transcribe(test, setting.lm_weight, setting.penalty)
    said = test_references.transcripts
    hypotheses = {utterance: decoded.get(utterance, []) for utterance in said}

    contexts = {}
    if args.train_data and speller:
        training = speller.spell(word_references(DataDir.read(args.train_data, need=["text"])))
        contexts = errors_by_context(training, said, hypotheses)
    errors = Errors.count(said, hypotheses)
    guessed = test_references.guessed_share
    score = Score(args.model, args.arm, lm.unit, setting, tuning.dev, errors, args.seed, contexts, None, guessed)
    replace(score, dev_characters=tuning.characters).write(out.staging)
    write_transcripts(out.staging / "ref.txt", said)
    write_transcripts(out.staging / "hyp.txt", hypotheses)
    write_guesses(out.staging, dev_references, test_references)
    skips.report(out.staging)
    rates = f"{lm.unit} error rate {score.dev.rate:.2f}% on dev and {score.test.rate:.2f}% on test"
    if lm.unit == "word":
        rates += f" ({Errors.of_characters(said, hypotheses).rate:.2f}% of characters)"
    log.info("%s: %s, at %s%s", args.model_dir, rates, setting, _on_training_speech(test, args.model_dir))


def _shared_speech(test: DataDir, training: Path) -> list[str]:
    """The test utterances that a training set has too, by their ids and features. No audio is read."""
    trained = HeldOutSpeech([DataDir.read(training).without_audio()], Jobs())
    return sorted(test.utt2spk.keys() - trained.removed_from(test.without_audio(), Skips()).utt2spk.keys())


def _on_training_speech(test: DataDir, model_dir: Path) -> str:
    """People score a model on its own training set on purpose, so that only gets a clause in the log."""
    # The training set may have been emptied since.
    with suppress(TrisynthError):
        training = recorded_input(model_dir, "data")
        if training and (shared := _shared_speech(test, training)):
            return f"; {len(shared)} of the {len(test.utt2spk)} test utterances were trained on"
    return ""


def _read_tuning(args: Args, unit: str, dev_references: Transcripts) -> Tuning | None:
    if args.tuned is None:
        return None
    tuning = Tuning.read_for(args.tuned, args.model_dir)
    lengths = {utterance: len(reference) for utterance, reference in dev_references.items()}
    if tuning.unit != unit or tuning.dev.reference_lengths != lengths:
        raise TrisynthError(
            f"{args.tuned}: was not tuned on {args.dev} with {args.lm} and the same --lexicon. Run trisynth tune again."
        )
    return tuning
