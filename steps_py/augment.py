#!/usr/bin/env python3
"""Add synthetic speech to a data dir: by default, new sentences spliced from its own diphones.

trisynth augment --out-ali exp/tri1_aug_ali data/train data/lang exp/tri1_ali data/train_aug

Without --dose it adds no more speech than is real, since a GMM gets worse on more. For a network, pass --for-network.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

import math
from dataclasses import dataclass, replace
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.synthesis.plans.dose import MAX_DOSE_FOR_GMM
from steps_py.libs.synthesis.synthesiser import SynthesisOptions, synthesise
from utils_py.ali.alidir import write_ali_dir
from utils_py.ali.aligned import AlignedCorpus
from utils_py.errors import log
from utils_py.feat.combine import combine
from utils_py.io.lazy import joined, submapping
from utils_py.runtime.jobs import JobOptions, Jobs
from utils_py.runtime.options import argument, group, option


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir with features and text", "durations")
    lang: Path = argument("lang dir", "lang")
    ali_dir: Path = argument("Kaldi alignment dir, dir of TextGrids, phone CTM file, or lhotse CutSet", "model")
    out_data: Path = argument("data dir to write, of real and synthetic speech", "out")
    out_ali: Path | None = option(None, "also write an alignment dir for <out-data>", "out", main=True)
    for_network: bool = option(False, "without --dose, make up to ten times the real speech", main=True)
    synthesis: SynthesisOptions = group(SynthesisOptions)
    feat_config: Path | None = option(None, "options that made the features, if conf/ lacks them", "file")
    jobs: JobOptions = group(JobOptions)


def resolve(args: Args) -> Args:
    max_dose = math.inf if args.for_network else MAX_DOSE_FOR_GMM
    return replace(args, synthesis=args.synthesis.for_data(args.data, max_dose))


def from_record(args: Args) -> Args:
    return replace(args, synthesis=args.synthesis.from_record())


def build(args: Args, outputs: Outputs) -> None:
    out = outputs["out-data"]
    jobs = Jobs(args.jobs, out)
    corpus = AlignedCorpus.open(
        args.data, args.lang, args.ali_dir, args.feat_config, jobs, any_features=args.synthesis.takes_any_features
    )
    new = synthesise(corpus, args.synthesis, bool(args.out_ali), out, jobs)
    real = corpus.self_contained_data()
    parts = [real if args.synthesis.audio and corpus.config.type.can_compute else real.without_audio()]
    if new.data.tables.get("utt2spk"):
        parts.append(new.data)
    else:
        log.warning("nothing was synthesised, so %s holds only the speech of %s", args.out_data, args.data)
    combined = combine(parts, out, corpus.config)
    combined.write(out.staging)
    if args.out_ali and corpus.ali_dir:
        alignments = joined(submapping(corpus.ali_dir.alignments, corpus.segmentations), new.alignments)
        transforms = corpus.ali_dir.transforms | new.transforms
        write_ali_dir(outputs["out-ali"].staging, args.ali_dir, combined, alignments, transforms, jobs=jobs)
    corpus.skips.report(out.staging)
