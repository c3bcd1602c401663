#!/usr/bin/env python3
"""Make a data dir of synthetic speech alone.

trisynth synthesise --out-ali exp/syn_ali data/train data/lang exp/tri1_ali data/syn
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass, replace
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.synthesis.synthesiser import SynthesisOptions, synthesise
from steps_py.libs.trajectory.model import MODEL_FILE, TrajectoryModel
from utils_py.ali.alidir import write_ali_dir
from utils_py.ali.aligned import AlignedCorpus
from utils_py.errors import TrisynthError
from utils_py.runtime.jobs import JobOptions, Jobs
from utils_py.runtime.options import argument, group, option


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir with features and text", "data")
    lang: Path = argument("lang dir", "lang")
    ali_dir: Path = argument("Kaldi alignment dir, dir of TextGrids, phone CTM file, or lhotse CutSet", "model")
    out_data: Path = argument("data dir to write", "out")
    out_ali: Path | None = option(None, "also write an alignment dir for <out-data>", "out", main=True)
    traj_dir: Path | None = option(None, "dir from trisynth fit, for the trajectory generator; else it fits", "model")
    synthesis: SynthesisOptions = group(SynthesisOptions)
    feat_config: Path | None = option(None, "options that made the features, if conf/ lacks them", "file")
    jobs: JobOptions = group(JobOptions)


def resolve(args: Args) -> Args:
    return replace(args, synthesis=args.synthesis.for_data(args.data))


def from_record(args: Args) -> Args:
    return replace(args, synthesis=args.synthesis.from_record())


def build(args: Args, outputs: Outputs) -> None:
    out = outputs["out-data"]
    jobs = Jobs(args.jobs, out)
    corpus = AlignedCorpus.open(
        args.data, args.lang, args.ali_dir, args.feat_config, jobs, any_features=args.synthesis.takes_any_features
    )
    model = None
    if args.traj_dir:
        if args.synthesis.generator != "trajectory":
            raise TrisynthError("--traj-dir is for --generator trajectory. Add that, or leave it out.")
        model = TrajectoryModel.read(args.traj_dir / MODEL_FILE)
    new = synthesise(corpus, args.synthesis, bool(args.out_ali), out, jobs, model)
    if not new.data.tables.get("utt2spk"):
        raise TrisynthError(
            f"{args.data}: lacks no wanted triphone that could be made, so there is nothing to write. "
            "Raise --dose, --unseen or --rare, or pass a wider --target-text."
        )
    new.data.write(out.staging)
    if args.out_ali:
        write_ali_dir(outputs["out-ali"].staging, args.ali_dir, new.data, new.alignments, new.transforms, jobs=jobs)
    corpus.skips.report(out.staging)
