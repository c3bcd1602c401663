#!/usr/bin/env python3
"""Hold out triphones that the corpus has, and see which generator and which technique predicts them best.

    trisynth diagnose data/train data/lang exp/tri1_ali exp/diagnostic

Nothing is trained. The table is printed, and kept in <out-dir>.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.experiment.diagnostic import DiagnosticOptions, diagnose
from steps_py.libs.hmm.screening import source_speech
from steps_py.libs.scoring.sheets import TABLE_FILE
from utils_py.ali.aligned import AlignedCorpus
from utils_py.io.textfile import write_lines
from utils_py.runtime.jobs import JobOptions, Jobs
from utils_py.runtime.options import argument, group, option


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir with features and text", "data")
    lang: Path = argument("lang dir", "lang")
    ali_dir: Path = argument("Kaldi alignment dir, dir of TextGrids, phone CTM file, or lhotse CutSet", "model")
    out_dir: Path = argument("dir to write", "out")
    diagnostic: DiagnosticOptions = group(DiagnosticOptions)
    feat_config: Path | None = option(None, "options that made the features, if conf/ lacks them", "file")
    jobs: JobOptions = group(JobOptions)


def build(args: Args, outputs: Outputs) -> None:
    out = outputs["out-dir"]
    jobs = Jobs(args.jobs, out)
    corpus = AlignedCorpus.open(args.data, args.lang, args.ali_dir, args.feat_config, jobs)
    sheet = diagnose(source_speech(corpus), args.diagnostic, out.scratch(), jobs)
    sheet.write(out.staging / TABLE_FILE)
    write_lines(out.staging / "table.md", [str(sheet)])
    corpus.skips.report(out.staging)
    print(sheet)
