#!/usr/bin/env python3
"""Write an HTML page with the results, on which to look up a word or a triphone and hear it. It needs no network.

    trisynth report .
    trisynth report --look-up "K AE T" data/train_aug

It holds a few transcripts, but no audio and no path outside the work dir. Its clips go into a dir beside it.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

from steps_py.libs.report.clips import Clips
from steps_py.libs.report.html import START
from steps_py.libs.report.report import make_report
from steps_py.libs.report.work import Work
from utils_py.errors import log
from utils_py.runtime.options import argument, option
from utils_py.runtime.outputs import replace_file


@dataclass(frozen=True)
class Args:
    work_dir: Path = argument("a recipe's dir, the work dir of run.sh, or one synthetic data dir")
    out: Path | None = option(None, "file to write; else exp/report.html, or <dir>_report.html beside a data dir")
    look_up: tuple[str, ...] = option((), "a word, or three phones, whose examples the page must have")


def run(args: Args) -> None:
    work = Work.read(args.work_dir)
    path = args.out or _usual_path(args.work_dir, work)
    clips = Clips.beside(path)
    replace_file(path, make_report(work, clips, args.look_up), ours_start_with=START)
    clips.write()
    log.info("wrote %s", path)


def _usual_path(given: Path, work: Work) -> Path:
    """Never within a data dir, which would then differ from its record."""
    if work.subject:
        return work.subject.path.with_name(f"{work.subject.path.name}_report.html")
    return given / "exp/report.html"
