#!/usr/bin/env python3
"""Make a Witten-Bell bigram over phones or words, as a lang dir with a G.fst.

trisynth make-lm --unit phone data/train data/lang data/lm_phone
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.context.target import read_target_text
from steps_py.libs.decoding.lm import write_language_model
from utils_py.data.datadir import DataDir
from utils_py.lang.langdir import Lang
from utils_py.runtime.options import argument, option


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir whose text is counted", "data")
    lang: Path = argument("lang dir", "lang")
    out_lm: Path = argument("dir to write", "out")
    unit: str = option("phone", "what is recognised", choices=("phone", "word"))
    target_text: Path | None = option(None, "further sentences to count, one a line", "file")
    uniform: bool = option(False, "no grammar: every word or phone is as likely as any other")


def build(args: Args, outputs: Outputs) -> None:
    data = DataDir.read(args.data, need=["text"])
    lang = Lang.read(args.lang)
    # A recogniser's transcripts would teach the language model that recogniser's errors.
    transcribed = sorted(data.tables["text"].keys() - data.machine_labelled)
    sentences = [data.words(utterance) for utterance in transcribed]
    if args.target_text:
        sentences += read_target_text(args.target_text, lang).sentences
    write_language_model(sentences, lang, args.unit, outputs["out-lm"].staging, args.uniform)
