#!/usr/bin/env python3
"""Count the wanted triphones that a corpus has seen, seen rarely, or not seen but could be given.

    trisynth coverage --target-text sentences.txt data/train data/lang

Without --target-text, the wanted triphones are those inside the lexicon's words and those of the corpus.
Without --ali-dir, the corpus's phones are the first pronunciations of its transcripts.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

import json
from dataclasses import dataclass
from pathlib import Path

from steps_py.libs.context.coverage import CLASSES, count_coverage
from steps_py.libs.context.target import read_target_text
from steps_py.libs.context.triphones import RARE, Inventory, sentence_phones, wanted_triphones
from utils_py.aligned import AlignedCorpus
from utils_py.datadir import DataDir
from utils_py.errors import Skips
from utils_py.lang import Lang
from utils_py.options import argument, option


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir with text")
    lang: Path = argument("lang dir")
    target_text: Path | None = option(None, "want the triphones of these sentences, one a line")
    ali_dir: Path | None = option(None, "count the corpus's phones from these alignments, as augment does")
    rare: int = option(RARE, "a triphone with fewer examples than this is rare", least=0)
    json: bool = option(False, "print JSON")


def _inventory(args: Args, lang: Lang) -> Inventory:
    if args.ali_dir:
        corpus = AlignedCorpus.open(args.data, args.lang, args.ali_dir)
        corpus.skips.report()
        return Inventory.of(corpus.spoken(), lang)
    skips = Skips()
    data = DataDir.read(args.data, need=["text"]).usable(skips)
    lang.check_text(data)
    skips.report()
    return Inventory.of(((data.utt2spk[u], sentence_phones(data.words(u), lang)) for u in data.utterances), lang)


def run(args: Args) -> None:
    lang = Lang.read(args.lang)
    inventory = _inventory(args, lang)
    target = read_target_text(args.target_text, lang) if args.target_text else None
    wanted = wanted_triphones(lang, inventory, target.sentences if target else None)
    types, tokens = count_coverage(wanted, inventory, args.rare)
    if args.json:
        head = {"format": "trisynth-coverage", "version": 1, "in_corpus": len(inventory.triphones)}
        unknown = sorted(target.unknown) if target else []
        print(json.dumps(head | types | {"tokens": tokens, "unknown_words": unknown}, indent=1))
        return
    notes = {
        "rare": f"seen, but under {args.rare} times",
        "constructable": "unseen, but one speaker said both diphones",
    }
    print(f"{args.data} has {len(inventory.triphones)} distinct triphones.\n")
    print(f"{'':<14}{'triphones':>10}{'of tokens':>11}")
    for name in CLASSES:
        share = tokens[name] / max(1, tokens["wanted"])
        print(f"{name:<14}{types[name]:>10}{share:>11.1%}   {notes.get(name, '')}".rstrip())
