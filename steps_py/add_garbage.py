#!/usr/bin/env python3
"""Extend a lang dir with a garbage phone, so that a triphone plan can chain bare triphones instead of words.

    trisynth add-garbage data/lang data/lang_garbage

Synthesise and train with the new dir, and run remove-garbage on the model before decoding.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.trajectory.garbage import write_garbage_lang
from utils_py.lang.langdir import Lang
from utils_py.runtime.options import argument


@dataclass(frozen=True)
class Args:
    lang: Path = argument("lang dir without word-position marks", "lang")
    out_lang: Path = argument("lang dir to write", "out")


def build(args: Args, outputs: Outputs) -> None:
    write_garbage_lang(Lang.read(args.lang), outputs["out-lang"].staging)
