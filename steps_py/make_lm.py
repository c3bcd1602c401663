#!/usr/bin/env python3
"""Make an n-gram model of phones or words, as a lang dir with a G.fst.

    trisynth make-lm --unit word data/train data/lang data/lm_word

Words get a trigram with subwords, and phones a bigram. Kaldi's decoders give a spelt word as k+ +a+ +t.
--order 2 --subwords false gives a plain bigram, with the lang dir's own lexicon and Witten-Bell smoothing.
Every other model has Kneser-Ney's.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass, replace
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.context.target import read_target_text
from steps_py.libs.decoding.lm import LanguageModel, write_language_model
from steps_py.libs.decoding.new_words import write_with_listed_words
from steps_py.libs.decoding.word_lm import WordModelWriter
from steps_py.libs.text.unspaced import is_in_units
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError
from utils_py.lang.langdir import Lang
from utils_py.lang.lexicon import read_lexicon
from utils_py.runtime.options import argument, option


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir whose text is counted", "data")
    lang: Path = argument("lang dir", "lang")
    out_lm: Path = argument("dir to write", "out")
    unit: str = option("phone", "what is recognised", choices=("phone", "word"), main=True)
    order: int | None = option(
        None, "length of an n-gram; else 3 for words, and 2 for phones", minimum=2, maximum=6, main=True
    )
    subwords: bool | None = option(None, "spell out words that the lexicon lacks; else true for words", main=True)
    new_words: int | None = option(
        None, "in place of the subwords, list this many of the likeliest words that they spell", minimum=1, maximum=1e6
    )
    target_text: Path | None = option(None, "further sentences to count, one a line", "file", main=True)
    more_words: Path | None = option(None, "lexicon of further words to recognise", "file")
    arpa: Path | None = option(None, "your own model of words, to use instead of counting", "file")
    uniform: bool = option(False, "no grammar: every word or phone is as likely as any other")


def resolve(args: Args) -> Args:
    is_word_ngram = args.unit == "word" and not args.uniform
    order = args.order or (3 if is_word_ngram else 2)
    return replace(args, order=order, subwords=is_word_ngram if args.subwords is None else args.subwords)


def build(args: Args, outputs: Outputs) -> None:
    out = outputs["out-lm"]
    if not args.new_words:
        _write_model(args, out.staging)
        return
    if not args.subwords:
        raise TrisynthError("--new-words needs the subwords of --unit word. Leave it out, or leave --subwords on.")
    spelling = out.scratch() / "lm"
    _write_model(args, spelling)
    write_with_listed_words(LanguageModel.read(spelling), args.new_words, out.staging)


def _write_model(args: Args, out: Path) -> None:
    assert args.order is not None and args.subwords is not None
    data = DataDir.read(args.data, need=["text"])
    lang = Lang.read(args.lang)
    is_unspaced = args.unit == "word" and is_in_units({word for words in _transcripts(data) for word in words})
    if not (args.subwords or args.more_words or args.arpa):
        write_language_model(_sentences(args, data, lang), lang, args.unit, out, args.uniform, args.order, is_unspaced)
        return
    if args.unit != "word" or args.uniform:
        raise TrisynthError("--subwords, --more-words and --arpa are for --unit word, without --uniform.")
    writer = WordModelWriter.of(lang, read_lexicon(args.more_words) if args.more_words else [], args.subwords, out)
    writer = replace(writer, is_unspaced=is_unspaced)
    if args.arpa:
        writer.write_from_arpa(args.arpa)
    else:
        with_more_words = replace(lang, lexicon={word: [] for word in sorted(writer.vocabulary)} | lang.lexicon)
        writer.write_counted(_sentences(args, data, with_more_words), args.order)


def _transcripts(data: DataDir) -> list[list[str]]:
    """Those that people made. A recogniser's would teach the language model that recogniser's errors."""
    transcribed = sorted(data.tables["text"].keys() - data.machine_labelled)
    return [words for utterance in transcribed if (words := data.words(utterance))]


def _sentences(args: Args, data: DataDir, lang: Lang) -> list[list[str]]:
    sentences = _transcripts(data)
    if args.target_text:
        sentences += read_target_text(args.target_text, lang).sentences
    return sentences
