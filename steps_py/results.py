#!/usr/bin/env python3
"""Print a table of scores, each arm against its model's arm `baseline`, and write it as CSV.

trisynth results --csv exp/results.csv exp/score/*
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

import csv
import io
from dataclasses import dataclass
from pathlib import Path

from steps_py.libs.scoring.scores import Score
from steps_py.libs.scoring.table import COLUMNS, format_table, result_rows
from utils_py.options import argument, option
from utils_py.outputs import replace_file


@dataclass(frozen=True)
class Args:
    score_dir: tuple[Path, ...] = argument("dirs from trisynth score")
    csv: Path | None = option(None, "file to write the table to")


def run(args: Args) -> None:
    rows = result_rows([Score.read(path) for path in args.score_dir])
    if args.csv:
        text = io.StringIO()
        writer = csv.DictWriter(text, COLUMNS, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
        replace_file(args.csv, text.getvalue(), ours_start_with=",".join(COLUMNS[:4]))
    print("\n".join(format_table(rows)))
