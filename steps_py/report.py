#!/usr/bin/env python3
"""Write an HTML page with the verdict, the results, and the synthetic speech to see and hear. It needs no network.

    trisynth report .

It holds a few transcripts, but no audio and no path outside the work dir. Its clips go into report_clips/ beside it.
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
    work_dir: Path = argument("dir with the data/ and exp/ of run.sh, compare or select")
    out: Path | None = option(None, "file to write; else exp/report.html in the work dir")


def run(args: Args) -> None:
    path = args.out or args.work_dir / "exp/report.html"
    clips = Clips.beside(path)
    replace_file(path, make_report(Work.read(args.work_dir), clips), ours_start_with=START)
    clips.write()
    log.info("wrote %s", path)
