#!/usr/bin/env python3
"""Make a data dir of synthetic triphones alone, from the model that trisynth fit wrote.

trisynth synthesise data/train data/lang exp/tri1_ali exp/traj data/syn
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.synthesis.synthesiser import SynthesisOptions, open_labelling_model, synthesise
from steps_py.libs.trajectory.model import MODEL_FILE, TrajectoryModel
from utils_py.alidir import write_ali_dir
from utils_py.aligned import AlignedCorpus
from utils_py.errors import TrisynthError
from utils_py.jobs import JobOptions, Jobs
from utils_py.options import argument, group, option


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir with features and text", "data")
    lang: Path = argument("lang dir", "lang")
    ali_dir: Path = argument("Kaldi alignment dir, dir of TextGrids, phone CTM file, or lhotse CutSet", "model")
    traj_dir: Path = argument("dir from trisynth fit", "model")
    out_data: Path = argument("data dir to write", "out")
    out_ali: Path | None = option(None, "also write an alignment dir for <out-data>", "out")
    synthesis: SynthesisOptions = group(SynthesisOptions)
    feat_config: Path | None = option(None, "options that made the features, if conf/ lacks them", "file")
    jobs: JobOptions = group(JobOptions)


def build(args: Args, outputs: Outputs) -> None:
    out = outputs["out-data"]
    corpus = AlignedCorpus.open(args.data, args.lang, args.ali_dir, args.feat_config)
    gmm = open_labelling_model(corpus) if args.out_ali else None
    model = TrajectoryModel.read(args.traj_dir / MODEL_FILE)
    model.check_corpus(corpus, args.traj_dir / MODEL_FILE)
    new = synthesise(corpus, model, gmm, args.synthesis, out, Jobs(args.jobs, out.logs))
    if not new.data.tables.get("utt2spk"):
        raise TrisynthError(
            f"{args.data}: lacks no wanted triphone that could be made, so there is nothing to write. "
            "Raise --unseen or --rare, or pass a wider --target-text."
        )
    new.data.write(out.staging)
    if gmm:
        write_ali_dir(outputs["out-ali"].staging, args.ali_dir, new.data, new.alignments, new.transforms)
    corpus.skips.report(out.staging)
