#!/usr/bin/env python3
"""List the transcripts that do not fit their audio, worst first, and leave the clear cases out of a data dir.

    trisynth check-transcripts --also data/dev data/train data/lang exp/tri1_ali data/train_checked

The list is <out-data>/doubtful.tsv. Most transcripts have to be right, since each is judged against the others.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.matching.doubts import (
    DOUBTS_FILE,
    LEFT_OUT_FROM,
    LISTED_FROM,
    Doubt,
    PhoneGaussians,
    Scale,
    write_doubts,
)
from utils_py.ali.aligned import AlignedCorpus
from utils_py.data.datadir import DataDir
from utils_py.data.places import place_of
from utils_py.errors import Skips, log
from utils_py.feat.combine import check_features_agree
from utils_py.feat.stored import with_checked_features, with_own_config
from utils_py.runtime.options import argument, option


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir with features and text", "data")
    lang: Path = argument("lang dir", "lang")
    ali_dir: Path = argument("alignments of the data", "model")
    out_data: Path = argument("data dir to write", "out")
    also: tuple[Path, ...] = option((), "data dir whose transcripts are listed too, and teach nothing", "data")


def build(args: Args, outputs: Outputs) -> None:
    out = outputs["out-data"].staging
    corpus = AlignedCorpus.open(args.data, args.lang, args.ali_dir, any_features=True)
    others = [with_checked_features(DataDir.read(path, need=["feats.scp", "text"]), Skips()) for path in args.also]
    check_features_agree([corpus.data, *others])
    model = PhoneGaussians.fit(corpus)
    misfits = model.misfits(corpus.data)
    scale = Scale.of(misfits.values())

    def doubts_in(data: DataDir) -> Iterator[Doubt]:
        is_trained_on = data is corpus.data
        for utterance, misfit in (misfits if is_trained_on else model.misfits(data)).items():
            if (score := scale.score(misfit)) >= LISTED_FROM:
                place = ("train" if is_trained_on else data.path.name, *place_of(data, utterance))
                is_left_out = is_trained_on and score >= LEFT_OUT_FROM
                yield Doubt(score, utterance, *place, is_left_out, data.tables["text"][utterance])

    doubts = [doubt for data in (corpus.data, *others) for doubt in doubts_in(data)]
    left_out = {doubt.utterance for doubt in doubts if doubt.is_left_out}
    with_own_config(corpus.data.absolute()).subset(corpus.data.utt2spk.keys() - left_out).write(out)
    write_doubts(out / DOUBTS_FILE, doubts)
    if doubts:
        listing = args.out_data / DOUBTS_FILE
        log.warning(
            "transcripts that may not fit their audio: %d, with %d left out. See %s",
            len(doubts),
            len(left_out),
            listing,
        )
