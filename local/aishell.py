"""Prepare Mandarin speech in AISHELL-1's layout, with characters for words. <splits> is not read.

The corpus is data_aishell, with transcript/ and the unpacked wav/train, wav/dev and wav/test; or the sample, which is
one dir with a .txt file beside each .wav file.
"""

from __future__ import annotations

import hashlib
import re
from collections import Counter, defaultdict
from pathlib import Path

from local.corpus import SPLITS, Args, Utterance, write_splits
from steps_py.driver import Outputs
from steps_py.libs.units.pinyin import PinyinOptions, Syllable, pinyin_dict, read_characters, spell
from utils_py.errors import TrisynthError, examples, log, require_files
from utils_py.io.textfile import read_lines, read_words, split_key
from utils_py.lang.dictdir import Entry, write_lexicon

# In the sample, each speaker's recordings up to this number are commands, and the others are news.
_LAST_COMMAND = 120


def _common_characters() -> list[str]:
    """The 3,755 of the first level of GB 2312, so that dev and test have no say in the lexicon."""
    codes = (bytes([row, cell]) for row in range(0xB0, 0xD8) for cell in range(0xA1, 0xFF))
    return [own for code in codes if len(own := code.decode("gb2312", "replace")) == 1]


def _split_of(audio: Path, text: str, number: int) -> str:
    if audio.parent.parent.name in SPLITS:
        return audio.parent.parent.name
    if number <= _LAST_COMMAND:
        return "other"
    return (*["train"] * 7, "dev", "test", "test")[hashlib.sha256(text.encode()).digest()[0] % 10]


def build(args: Args, outputs: Outputs) -> None:
    require_files(args.corpus, [], "Expected the dir data_aishell as --corpus.")
    texts = dict(
        split_key(line) for path in sorted(args.corpus.glob("transcript/*.txt")) for _, line in read_lines(path)
    )
    corpus, lists, unread = {}, defaultdict[str, list[str]](list), []
    readings, everything = defaultdict[str, Counter[Syllable]](Counter), dict[str, Syllable]()
    for audio in sorted(args.corpus.rglob("*.wav")):
        if not (match := re.fullmatch(r"\w*?(S\d+)W(\d+)", audio.stem)):
            continue
        beside = audio.with_suffix(".txt")
        text = "".join(read_words(beside) if beside.is_file() else texts.get(audio.stem, "").split())
        if not (spoken := read_characters(text)):
            unread.append(audio.stem)
            continue
        name, split = f"{match[1]}-{audio.stem}", _split_of(audio, text, int(match[2]))
        corpus[name] = Utterance(match[1], list(text), audio)
        lists[split].append(name)
        everything.update(zip(text, spoken, strict=True))
        for character, syllable in zip(text, spoken, strict=True) if split == "train" else ():
            readings[character][syllable] += 1
    if not all(map(lists.get, SPLITS)):
        raise TrisynthError(
            f"{args.corpus}: has no transcribed speech for one of train, dev and test. Expected transcript/ and files "
            "such as wav/train/S0002/BAC009S0002W0122.wav: unpack the archives in wav/."
        )
    if unread:
        log.warning(
            "left out %d utterances with no transcript, or one that is not all Chinese (%s)",
            len(unread),
            examples(unread),
        )
    write_splits(args, corpus, out := outputs["out-dir"], lists)
    words = {own: [spoken] for own in _common_characters() if (spoken := read_characters(own))}
    words |= {character: [[syllable] for syllable, _ in own.most_common()] for character, own in readings.items()}
    for name, stops in (("dict", False), ("dict_glottal", True)):
        pinyin_dict(words, PinyinOptions(glottal_stops=stops)).write(out.staging / name)
    plain = PinyinOptions(glottal_stops=False)
    write_lexicon(
        out.staging / "reference_lexicon.txt", [Entry(c, spell([own], plain)) for c, own in sorted(everything.items())]
    )
