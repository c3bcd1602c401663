#!/usr/bin/env python3
"""Transcribe a data dir into phones or words. The result is <out-dir>/text.

trisynth decode data/test data/lm_word exp/tri1 exp/decode_test
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.decoding.lm import LanguageModel
from steps_py.libs.decoding.nbest import distinct, write_lists
from steps_py.libs.engine.choice import open_engine, with_engine_for_model
from steps_py.libs.engine.protocol import EngineOptions
from steps_py.libs.scoring.scores import write_transcripts
from steps_py.libs.scoring.tuning import USUAL_WEIGHTS, WholeWords
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips, TrisynthError
from utils_py.feat.record import check_model_features
from utils_py.feat.stored import with_checked_features
from utils_py.runtime.options import argument, group, option


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir with features", "data")
    lm: Path = argument("dir from make-lm, or a lang dir with a G.fst", "lang")
    model_dir: Path = argument("GMM or neural model dir", "model")
    out_dir: Path = argument("dir to write", "out")
    lm_weight: float | None = option(None, "weight of the graph, which tune finds; else a usual one", minimum=0.01)
    penalty: float = option(0.0, "insertion penalty, which tune finds; not for --nbest")
    nbest: int | None = option(
        None, "also write lists of up to this many hypotheses, for rescore", minimum=1, maximum=1000
    )
    engine: EngineOptions = group(EngineOptions)


resolve = with_engine_for_model


def build(args: Args, outputs: Outputs) -> None:
    if args.nbest and args.penalty:
        raise TrisynthError("--penalty has no part in the lists of --nbest. Leave one of the two out.")
    out = outputs["out-dir"]
    skips = Skips()
    whole = DataDir.read(args.data, need=["feats.scp"])
    data = with_checked_features(whole, skips)
    check_model_features(args.model_dir, data)
    lm = LanguageModel.read(args.lm)
    with open_engine(args.engine, out) as engine:
        recogniser = engine.recogniser(args.model_dir, lm)
        weight = args.lm_weight or USUAL_WEIGHTS[lm.unit][recogniser.kind]
        if args.nbest:
            lists = {
                key: distinct(each._replace(words=lm.words_of(each.words)) for each in ranked)
                for key, ranked in recogniser.nbest(data, weight, args.nbest).items()
            }
            write_lists(out.staging, lists)
            hypotheses = {utterance: ranked[0].words if ranked else [] for utterance, ranked in lists.items()}
        else:
            hypotheses = WholeWords(recogniser, lm).transcribe(data, weight, args.penalty)
    # A skipped utterance gets an empty line, so that its words count as errors wherever the file is scored.
    write_transcripts(
        out.staging / "text", {utterance: hypotheses.get(utterance, []) for utterance in whole.utterances}
    )
    skips.report(out.staging)
