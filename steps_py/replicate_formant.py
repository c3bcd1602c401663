#!/usr/bin/env python3
"""Run the formant paper's experiment on a corpus: rescore N-best lists with each way to predict missing triphones.

trisynth replicate-formant data/train data/dev data/test data/lang exp/tri1_ali .
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass

from steps_py.libs.replication.formant import FormantPaper
from steps_py.libs.replication.lab import Lab, LabArgs
from utils_py.options import option


@dataclass(frozen=True)
class Args(LabArgs):
    unit: str = option("word", "what is recognised", choices=("phone", "word"))
    nbest: int = option(10, "hypotheses in each list", least=2, most=1000)


def run(args: Args) -> None:
    lab = Lab("formant_paper", args)
    lab.run({"rescoring": FormantPaper(lab, args.unit, args.nbest).rescoring}, ())
