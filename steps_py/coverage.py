#!/usr/bin/env python3
"""Count the wanted triphones that a corpus has seen, seen rarely, or not seen but could be given.

    trisynth coverage --target-text sentences.txt data/train data/lang

Without --target-text, the wanted triphones are those inside the lexicon's words and those of the corpus.
Without --ali-dir, the corpus's phones are the first pronunciations of its transcripts.
With it, the counts are those of augment. Synthetic speech in <data> is counted apart from the real.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

import json
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from steps_py.libs.context.categories import CATEGORIES_HELP, open_categories
from steps_py.libs.context.coverage import CLASSES, constructable_share, count_coverage, merging_coverage, merging_rows
from steps_py.libs.context.target import TargetText, read_target_text
from steps_py.libs.context.triphones import (
    RARE_COUNT,
    Inventory,
    Triphone,
    sentence_phones,
    synthetic_triphones,
    wanted_triphones,
)
from steps_py.libs.hmm.screening import source_speech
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
    rare: int = option(RARE_COUNT, "a triphone with fewer examples than this is rare", minimum=0)
    categories: Path | None = option(
        None, f"also count with context categories: {CATEGORIES_HELP}, which is the default", alone="auto"
    )
    json: bool = option(False, "print JSON")


def run(args: Args) -> None:
    lang = Lang.read(args.lang)
    corpus = None
    if args.ali_dir:
        whole = AlignedCorpus.open(args.data, args.lang, args.ali_dir, any_features=True)
        corpus = source_speech(whole)
        corpus.skips.report()
        spoken, synthetic = list(corpus.speakers_and_phones()), synthetic_triphones(whole)
    else:
        spoken, synthetic = _transcribed(args.data, lang)
    inventory = Inventory.of(spoken, lang).with_synthetic(synthetic)
    target = read_target_text(args.target_text, lang) if args.target_text else None
    wanted = wanted_triphones(lang, inventory, target.sentences if target else None)
    types, tokens = count_coverage(wanted, inventory, args.rare)

    coverage: dict[str, Any] = {"format": "trisynth-coverage", "version": 1, "in_corpus": len(inventory.triphones)}
    coverage |= types
    coverage |= {"tokens": tokens, "unknown_words": sorted(target.unknown) if target else []}
    if args.categories:
        categories = open_categories(args.categories, lang, corpus)
        heard = [phones for _, phones in spoken]
        coverage["categories"] = {
            "units": merging_coverage(heard, _needed_phones(lang, heard, target), categories, lang),
            "constructable": {
                "without": constructable_share(wanted, inventory),
                "with": constructable_share(wanted, inventory.with_backoff(categories.halves)),
            },
        }
    if args.json:
        print(json.dumps(coverage, indent=1))
    else:
        _print_table(coverage, args)


def _transcribed(path: Path, lang: Lang) -> tuple[list[tuple[str, tuple[str, ...]]], Counter[Triphone]]:
    """By first pronunciations: the speaker and the phones of each real utterance, and the triphones of the others."""
    skips = Skips()
    data = DataDir.read(path, need=["text"]).usable(skips)
    lang.check_text(data)
    skips.report()

    def spoken(utterances: Iterable[str]) -> list[tuple[str, tuple[str, ...]]]:
        return [(data.utt2spk[name], tuple(sentence_phones(data.words(name), lang))) for name in utterances]

    synthetic = data.synthetic
    real = [utterance for utterance in data.utterances if utterance not in synthetic]
    return spoken(real), Inventory.of(spoken(sorted(synthetic)), lang).triphones


def _needed_phones(lang: Lang, heard: Sequence[Sequence[str]], target: TargetText | None) -> list[Sequence[str]]:
    """What the recogniser has to model: the target text, or else the lexicon and the corpus."""
    if target:
        return [sentence_phones(sentence, lang) for sentence in target.sentences]
    words = [lang.spell(phones) for pronunciations in lang.lexicon.values() for phones in pronunciations]
    return [*words, *heard]


def _print_table(coverage: dict[str, Any], args: Args) -> None:
    notes = {
        "seen": "in real speech",
        "rare": f"seen, but with under {args.rare} examples",
        "synthetic": "only in synthetic speech",
        "constructable": "unseen, but one speaker said both diphones",
    }
    counted_from = args.ali_dir or "its transcripts (augment counts from alignments: see --ali-dir)"
    print(f"The real speech of {args.data} has {coverage['in_corpus']} distinct triphones, by {counted_from}.\n")
    print(f"{'':<14}{'triphones':>10}{'of tokens':>11}")
    for name in CLASSES:
        share = coverage["tokens"][name] / max(1, coverage["tokens"]["wanted"])
        print(f"{name:<14}{coverage[name]:>10}{share:>11.1%}   {notes.get(name, '')}".rstrip())
    if "categories" in coverage:
        print("", *markdown_table(merging_rows(coverage["categories"]["units"])), "", sep="\n")
        for name, shares in coverage["categories"]["constructable"].items():
            print(
                f"Constructable {name} categories: {shares['types']:.1%} of unseen triphones, {shares['tokens']:.1%} "
                "of their tokens."
            )
