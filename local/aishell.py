"""Prepare Mandarin speech in AISHELL-1's layout, with characters for words. <splits> is not read.

The corpus is data_aishell, with transcript/ and the unpacked wav/train, wav/dev and wav/test; or the sample, which is
one dir with a .txt file beside each .wav file.
"""

from __future__ import annotations

import hashlib
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from local.corpus import SPLITS, Args, Utterance, write_splits
from steps_py.driver import Outputs
from steps_py.libs.units.pinyin import PinyinOptions, Syllable, pinyin_dict, read_characters, spell
from utils_py.errors import TrisynthError, examples, log, require_files
from utils_py.io.textfile import read_lines, read_words, split_key
from utils_py.lang.lexicon import Entry, write_lexicon

# In the sample, each speaker's recordings up to this number are commands, and the others are news.
_LAST_COMMAND = 120
# Of ten sentences of the sample's news, by a hash of their text.
_SPLIT_BY_TENTH = ("train",) * 7 + ("dev", "test", "test")


def build(args: Args, outputs: Outputs) -> None:
    require_files(args.corpus, [], "Expected the dir data_aishell as --corpus.")
    corpus = {}
    readings: dict[str, list[Syllable]] = {}
    lists: defaultdict[str, list[str]] = defaultdict(list)
    unread = []
    for audio, speaker, number, text in _recordings(args.corpus):
        syllables = read_characters(text)
        if not syllables:
            unread.append(audio.stem)
            continue
        name = f"{speaker}-{audio.stem}"
        corpus[name] = Utterance(speaker, list(text), audio)
        readings[name] = syllables
        lists[_split_of(audio, text, number)].append(name)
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
    out = outputs["out-dir"]
    write_splits(args, corpus, out, lists)

    def spoken(names: Iterable[str]) -> list[tuple[str, Syllable]]:
        return [pair for name in names for pair in zip(corpus[name].words, readings[name], strict=True)]

    _write_dicts(spoken(lists["train"]), out.staging)
    plain = PinyinOptions(glottal_stops=False)
    last_readings = sorted(dict(spoken(corpus)).items())
    reference = [Entry(character, spell([syllable], plain)) for character, syllable in last_readings]
    write_lexicon(out.staging / "reference_lexicon.txt", reference)


def _recordings(corpus: Path) -> Iterator[tuple[Path, str, int, str]]:
    """The audio file, the speaker, the number and the characters of each recording."""
    transcripts = sorted(corpus.glob("transcript/*.txt"))
    texts = dict(split_key(line) for path in transcripts for _, line in read_lines(path))
    for audio in sorted(corpus.rglob("*.wav")):
        match = re.fullmatch(r"\w*?(S\d+)W(\d+)", audio.stem)
        if match:
            beside = audio.with_suffix(".txt")
            words = read_words(beside) if beside.is_file() else texts.get(audio.stem, "").split()
            yield audio, match[1], int(match[2]), "".join(words)


def _split_of(audio: Path, text: str, number: int) -> str:
    if audio.parent.parent.name in SPLITS:
        return audio.parent.parent.name
    if number <= _LAST_COMMAND:
        return "other"
    return _SPLIT_BY_TENTH[hashlib.sha256(text.encode()).digest()[0] % 10]


def _write_dicts(training_readings: Iterable[tuple[str, Syllable]], directory: Path) -> None:
    """dict/ and dict_glottal/: the common characters, and those of the training set with its readings of them."""
    counts: defaultdict[str, Counter[Syllable]] = defaultdict(Counter)
    for character, syllable in training_readings:
        counts[character][syllable] += 1
    words = {}
    for character in _common_characters():
        reading = read_characters(character)
        if reading:
            words[character] = [reading]
    for character, syllables in counts.items():
        words[character] = [[syllable] for syllable, _ in syllables.most_common()]
    pinyin_dict(words, PinyinOptions(glottal_stops=False)).write(directory / "dict")
    pinyin_dict(words, PinyinOptions(glottal_stops=True)).write(directory / "dict_glottal")


def _common_characters() -> list[str]:
    """The 3,755 of the first level of GB 2312, so that dev and test have no say in the lexicon."""
    codes = (bytes([row, cell]) for row in range(0xB0, 0xD8) for cell in range(0xA1, 0xFF))
    decoded = (code.decode("gb2312", "replace") for code in codes)
    return [character for character in decoded if len(character) == 1]
