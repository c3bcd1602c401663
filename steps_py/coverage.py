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
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from steps_py.libs.context.categories import HELP, open_categories
from steps_py.libs.context.coverage import CLASSES, constructable_share, count_coverage, merging_coverage, merging_rows
from steps_py.libs.context.target import read_target_text
from steps_py.libs.context.triphones import RARE, Inventory, sentence_phones, wanted_triphones
from utils_py.ali.aligned import AlignedCorpus
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips
from utils_py.io.textfile import markdown_table
from utils_py.lang.langdir import Lang
from utils_py.runtime.options import argument, option


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir with text")
    lang: Path = argument("lang dir")
    target_text: Path | None = option(None, "want the triphones of these sentences, one a line")
    ali_dir: Path | None = option(None, "count the corpus's phones from these alignments, as augment does")
    rare: int = option(RARE, "a triphone with fewer examples than this is rare", minimum=0)
    categories: Path | None = option(
        None, f"also count with context categories: {HELP}, which is the default", alone="auto"
    )
    json: bool = option(False, "print JSON")


def _transcribed(args: Args, lang: Lang) -> list[tuple[str, Sequence[str]]]:
    skips = Skips()
    data = DataDir.read(args.data, need=["text"]).usable(skips)
    lang.check_text(data)
    skips.report()
    return [(data.utt2spk[name], sentence_phones(data.words(name), lang)) for name in data.utterances]


def run(args: Args) -> None:
    lang = Lang.read(args.lang)
    corpus = AlignedCorpus.open(args.data, args.lang, args.ali_dir) if args.ali_dir else None
    if corpus:
        corpus.skips.report()
    spoken = list(corpus.spoken()) if corpus else _transcribed(args, lang)
    inventory = Inventory.of(spoken, lang)
    target = read_target_text(args.target_text, lang) if args.target_text else None
    wanted = wanted_triphones(lang, inventory, target.sentences if target else None)
    (types, tokens), merging = count_coverage(wanted, inventory, args.rare), dict[str, Any]()
    if args.categories:
        categories, heard = open_categories(args.categories, lang, corpus), [phones for _, phones in spoken]
        words = [lang.spell(own) for ways in lang.lexicon.values() for own in ways]
        needed = [sentence_phones(own, lang) for own in target.sentences] if target else [*words, *heard]
        sides = {"without": inventory, "with": inventory.borrowing(categories.halves)}
        merging["units"] = merging_coverage(heard, needed, categories, lang)
        merging["constructable"] = {name: constructable_share(wanted, own) for name, own in sides.items()}
    if args.json:
        head = {"format": "trisynth-coverage", "version": 1, "in_corpus": len(inventory.triphones)}
        rest = {"tokens": tokens, "unknown_words": sorted(target.unknown) if target else []}
        print(json.dumps(head | types | rest | ({"categories": merging} if merging else {}), indent=1))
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
    if merging:
        print("", *markdown_table(merging_rows(merging["units"])), "", sep="\n")
        for name, own in merging["constructable"].items():
            print(
                f"Constructable {name} categories: {own['types']:.1%} of unseen triphones, {own['tokens']:.1%} "
                "of their tokens."
            )
