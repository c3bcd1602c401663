"""Prepare the voice slt of CMU ARCTIC: a dir with etc/txt.done.data and wav/."""

from __future__ import annotations

import re

from local.corpus import Args, Utterance, english_words, find_audio, write_english
from steps_py.driver import Outputs
from utils_py.errors import require_files
from utils_py.io.textfile import bad_line, read_lines

_SPEAKER = "slt"


def build(args: Args, outputs: Outputs) -> None:
    require_files(args.corpus, ["etc/txt.done.data"], "Expected the dir cmu_us_slt_arctic as --corpus.")
    prompts = args.corpus / "etc/txt.done.data"
    corpus = {}
    for number, line in read_lines(prompts):
        match = re.fullmatch(r'\(\s*(\S+)\s+"(.*)"\s*\)', line)
        if not match:
            raise bad_line(prompts, number, line, '( <name> "<sentence>" )')
        audio = find_audio(args.corpus / "wav" / match[1])
        corpus[f"{_SPEAKER}-{match[1]}"] = Utterance(_SPEAKER, english_words(match[2]), audio)
    write_english(args, corpus, outputs["out-dir"])
