#!/usr/bin/env python3
"""Make a dict dir of Mandarin Initials, Finals and glottal stops from a list of words.

    trisynth make-pinyin-dict --tones words.txt data/local/dict

Each line is a word and its pinyin, or a word alone: in pinyin, or in characters, which needs trisynth[pinyin].
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.units.pinyin import PinyinOptions, Syllable, parse_pinyin, pinyin_dict, read_characters
from utils_py.errors import TrisynthError, examples, log
from utils_py.io.textfile import bad_line, read_lines, split_key, write_lines
from utils_py.runtime.options import argument, group


@dataclass(frozen=True)
class Args:
    words: Path = argument("the words, one a line; a word may come again with another reading", "file")
    out_dict: Path = argument("dict dir to write", "out")
    pinyin: PinyinOptions = group(PinyinOptions)


def build(args: Args, outputs: Outputs) -> None:
    out = outputs["out-dict"].staging
    words: dict[str, list[list[Syllable]]] = {}
    unread = []
    for number, line in read_lines(args.words):
        word, given = split_key(line)
        if given and (word[0] in "<#" or not parse_pinyin(given)):
            raise bad_line(args.words, number, line, "'<word>' or '<word> <pinyin>...', such as 'nihao ni3 hao3'")
        reading = parse_pinyin(given or word)
        if not reading and not word.isascii():
            reading = read_characters(word)
        if reading:
            words.setdefault(word, []).append(reading)
        else:
            unread.append(word)
    if not words:
        raise TrisynthError(f"{args.words}: has no word in pinyin or in Chinese characters. Expected one a line.")
    pinyin_dict(words, args.pinyin).write(out)
    if unread:
        write_lines(out / "missing_words.txt", unread)
        log.warning(
            "left out %d words that have no reading (%s); missing_words.txt lists them", len(unread), examples(unread)
        )
