"""What every corpus script does: apply the split lists, and write data dirs and a dict dir."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from steps_py.libs.context.target import fold
from utils_py.data.audio import encode_wav, read_audio
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips, TrisynthError, examples
from utils_py.io.textfile import read_lines, read_words
from utils_py.lang.dictdir import DictDir, Entry, read_lexicon, write_lexicon
from utils_py.runtime.jobs import progress
from utils_py.runtime.options import argument, option
from utils_py.runtime.outputs import Output

SPLITS = ("train", "dev", "test")
# An optional split of further training speech, which shows what recording more would give.
_MORE = "more"
_RATE = 16000
_CMUDICT = Path(__file__).with_name("cmudict.txt.gz")
_GENERAL_WORDS = 2000


@dataclass(frozen=True)
class Args:
    corpus: Path = argument("the corpus, in its usual layout", "file")
    splits: Path = argument("dir with lists of utterance ids: train.list, dev.list, test.list, maybe more.list", "file")
    out_dir: Path = argument("dir to write train/, dev/, test/ and dict/ into", "out")
    target_text: Path | None = option(None, "sentences whose words the lexicon should have", "file")


@dataclass(frozen=True)
class Utterance:
    speaker: str
    words: list[str]
    audio: Path


def english_words(text: str) -> list[str]:
    return [word for part in re.findall(r"[a-z0-9']+", text.lower()) if (word := part.strip("'"))]


def find_audio(stem: Path) -> Path:
    """The WAV or FLAC file with this name."""
    flac = stem.with_name(stem.name + ".flac")
    return flac if flac.is_file() else stem.with_name(stem.name + ".wav")


def write_splits(
    args: Args, corpus: Mapping[str, Utterance], out: Output, lists: Mapping[str, list[str]] | None = None
) -> dict[str, DataDir]:
    """A data dir for each split, with audio copied to 16 kHz WAV so that Kaldi reads it without a pipe."""
    (out.staging / "wav").mkdir()
    dirs, skips = {}, Skips()
    splits = (*SPLITS, *[_MORE] * (args.splits / f"{_MORE}.list").is_file())
    for split, listed in (lists or {own: read_words(args.splits / f"{own}.list") for own in splits}).items():
        names = [name for name in listed if name in corpus and corpus[name].audio.is_file()]
        if 2 * len(names) <= len(listed):
            raise TrisynthError(
                f"{args.corpus}: has only {len(names)} of the {len(listed)} utterances in {args.splits}/"
                f"{split}.list ({examples(listed)}). Check that this is the right corpus, and all of it."
            )
        for name in set(listed) - set(names):
            skips.add(name, "no audio or transcript in the corpus")
        tables: dict[str, dict[str, str]] = {"utt2spk": {}, "text": {}, "wav.scp": {}}
        for name in progress(names, split):
            utterance, file = corpus[name], f"wav/{name}.wav"
            audio = read_audio(str(utterance.audio), f"utterance {name}")
            (out.staging / file).write_bytes(encode_wav(audio.mono(_RATE), _RATE))
            tables["utt2spk"][name], tables["text"][name] = utterance.speaker, " ".join(utterance.words)
            tables["wav.scp"][name] = str(out.final / file)
        dirs[split] = DataDir(out.final / split, tables)
        dirs[split].write(out.staging / split)
    skips.report(out.staging)
    return dirs


def vocabulary(dirs: Iterable[DataDir]) -> set[str]:
    return {word for data in dirs for utterance in data.utterances for word in data.words(utterance)}


def write_dict(entries: list[Entry], reference: list[Entry], out: Output) -> None:
    """dict/ is for training and synthesis. reference_lexicon.txt only spells out dev and test for scoring."""
    phones = sorted({phone for entry in (*entries, *reference) for phone in entry.phones})
    lexicon = [Entry("<unk>", ("SPN",)), *entries]
    DictDir(lexicon, [["SIL"], ["SPN"]], [[phone] for phone in phones], "SIL", []).write(out.staging / "dict")
    write_lexicon(out.staging / "reference_lexicon.txt", reference)


def write_english(args: Args, corpus: Mapping[str, Utterance], out: Output, own: Iterable[Entry] = ()) -> None:
    """Synthesis draws on the lexicon, so dev and test must have no say in which words it has.

    It gets the words of the training set and the target text, and a fixed sample of CMUdict.
    """
    dirs = write_splits(args, corpus, out)
    general = {entry.word: entry for entry in read_lexicon(_CMUDICT)}
    short = [word for word, entry in general.items() if word.isalpha() and len(entry.phones) <= 6]
    words = set(sorted(short, key=lambda word: hashlib.sha256(word.encode()).digest())[:_GENERAL_WORDS])
    words |= vocabulary(dirs[split] for split in ("train", _MORE) if split in dirs)
    if args.target_text:
        words |= {fold(word) for _, line in read_lines(args.target_text) for word in line.split()}
    known = general | {entry.word: entry for entry in own}
    entries, reference = (
        [known[w] for w in sorted(chosen) if w in known] for chosen in (words, vocabulary(dirs.values()))
    )
    write_dict(entries, reference, out)
