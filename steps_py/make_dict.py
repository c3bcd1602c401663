#!/usr/bin/env python3
"""Make a dict dir for the words of a data dir, from their spelling or from your lexicon.

    trisynth make-dict --letters letters.txt data/raw/train data/raw/dict

Without options, each letter is a phone. Words that --lexicon lacks are pronounced by --letters, or without that,
as the lexicon's own words suggest. <out-dict>/guessed.txt lists those.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.decoding.user_arpa import arpa_words
from steps_py.libs.text.letters import LetterTable
from steps_py.libs.text.pronouncing import Pronouncer, read_user_lexicon
from steps_py.libs.text.tidying import Tidier
from utils_py.data.datadir import DataDir
from utils_py.errors import examples, log
from utils_py.io.textfile import read_words
from utils_py.lang.dictdir import DictDir
from utils_py.lang.lexicon import RESERVED_WORDS, write_lexicon
from utils_py.runtime.options import argument, option

# A model can learn little of a phone that is said less often than this.
_RARE = 5


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir with text", "data")
    out_dict: Path = argument("dict dir to write", "out")
    letters: Path | None = option(None, "table of letters and their sounds, as in 'ch tʃ'", "file", main=True)
    lexicon: Path | None = option(None, "your pronunciations, as in 'word w er d'", "file", main=True)
    target_text: Path | None = option(None, "sentences whose words to add", "file")
    arpa: Path | None = option(None, "language model whose words to add", "file")


def build(args: Args, outputs: Outputs) -> None:
    out = outputs["out-dict"]
    data = DataDir.read(args.data, need=["text"])
    table = LetterTable.read(args.letters)
    pronouncer = Pronouncer(table, read_user_lexicon(args.lexicon, table))
    said = Counter(word for text in data.tables["text"].values() for word in text.split())
    written = [
        *(read_words(args.target_text) if args.target_text else []),
        *(arpa_words(args.arpa) if args.arpa else []),
    ]

    tidier = Tidier(table, frozenset(pronouncer.listed))
    words = {*said, *pronouncer.listed, "<unk>"} | {
        word for text in set(written) for tidied in tidier.sentences(text) for word in tidied.split()
    }
    pronunciations = {word: pronouncer.entries(word) for word in sorted(words.difference(RESERVED_WORDS))}
    entries = [entry for each_word in pronunciations.values() for entry in each_word]
    source = DictDir.of_lexicon(entries, args.lexicon or args.letters or args.data / "text")
    source.write(out.staging)
    log.info("%d words, of %d phones", len(pronunciations), len(source.nonsilence))

    if args.lexicon:
        guessed = [entry for entry in entries if not pronouncer.has(entry.word) and entry.word != "<unk>"]
        write_lexicon(out.staging / "guessed.txt", guessed)
        log.info(
            "%s lacks %d of them: %s has their pronunciations",
            args.lexicon,
            len(guessed),
            args.out_dict / "guessed.txt",
        )
    heard = Counter(
        phone for word in said.elements() for entry in pronunciations.get(word, [])[:1] for phone in entry.phones
    )
    if rare := [phone for (phone,) in source.nonsilence if heard[phone] < _RARE]:
        log.warning(
            "these phones are said fewer than %d times: %s. --letters can give such letters the sound of others",
            _RARE,
            examples(rare, limit=20),
        )
