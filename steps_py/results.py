#!/usr/bin/env python3
"""Print a table of scores, each arm against its model's arm `baseline`, and write it as CSV.

trisynth results --csv exp/results.csv exp/score/*
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

from steps_py.libs.experiment.results import format_table, result_rows, write_csv
from steps_py.libs.experiment.selection import read_selection
from steps_py.libs.scoring.scores import Score, leaves_utterances_out
from utils_py.errors import examples, log
from utils_py.runtime.options import argument, option


@dataclass(frozen=True)
class Args:
    score_dir: tuple[Path, ...] = argument("dirs from trisynth score")
    csv: Path | None = option(None, "file to write the table to")
    selection: Path | None = option(None, "selection.json from trisynth select, for the arm selected")


def run(args: Args) -> None:
    if partial := [path for path in args.score_dir if leaves_utterances_out(path)]:
        log.warning(
            "%s: an earlier trisynth left the utterances of skipped.txt out. trisynth score counts them all",
            examples(partial),
        )
    chosen = read_selection(args.selection) if args.selection else {}
    rows = result_rows([Score.read(path) for path in args.score_dir], chosen)
    if args.csv:
        write_csv(args.csv, rows)
    print("\n".join(format_table(rows)))
