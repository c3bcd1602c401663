#!/usr/bin/env python3
"""Make a lang dir from a dict dir, with the files and numbering of Kaldi's prepare_lang.sh.

trisynth prepare-lang data/local/dict data/lang
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

from steps_py.driver import Outputs
from utils_py.lang.dictdir import DictDir
from utils_py.lang.prepare import LangOptions, write_lang
from utils_py.runtime.options import argument, group


@dataclass(frozen=True)
class Args:
    dict_dir: Path = argument("dir with lexicon.txt and the phone lists, or a lexicon file alone", "file")
    out_lang: Path = argument("lang dir to write", "out")
    lang: LangOptions = group(LangOptions)


def build(args: Args, outputs: Outputs) -> None:
    write_lang(DictDir.read(args.dict_dir), outputs["out-lang"].staging, args.lang)
