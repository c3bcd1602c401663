"""The small recipe dir in which a release's commands are run when it is pinned."""

import shutil
from pathlib import Path

from tests.helpers import FIXTURE, ROOT, copy_writable, rows, write_rows

# The prompts that come with their audio. The dev prompt is in train too, so that it has alignments.
SPLITS = {
    "train": ["allison-conf-full", "allison-conf-hasjoin", "allison-conf-lockednow", "allison-confbridge-leave-in"],
    "dev": ["allison-confbridge-leave-in"],
    "test": ["allison-confbridge-leave-in"],
}
SMALL_FILES = {
    "target.txt": "the conference is full\nleave now\nzebra\n",
    "pinyin.txt": "你好 ni3 hao3\n安全 an1 quan2\n",
    "conf/gmm.conf": "--iterations=3\n",
    "conf/synthesis.conf": "--dose=0.1\n",
}


def write_inputs(recipe: Path) -> None:
    """data/train has Kaldi's features of 24 prompts and no audio; corpus/ has the audio of four of them."""
    for name in ("conf", "mfcc", "data/train", "data/local/dict"):
        copy_writable(FIXTURE / name, recipe / name)
    for name in ("data/train/wav.scp", "data/train/segments", "data/local/dict/lexiconp.txt"):
        (recipe / name).unlink()
    for name, text in SMALL_FILES.items():
        (recipe / name).write_text(text, "utf-8")

    transcripts = rows(recipe / "data/train/text")
    _cut_lexicon(recipe / "data/local/dict/lexicon.txt", set(" ".join(transcripts.values()).split()))
    _write_corpus(recipe, transcripts)


def _cut_lexicon(path: Path, words: set[str]) -> None:
    """Keep these words, and those that stand for silence or noise."""
    write_rows(path, {word: phones for word, phones in rows(path).items() if word in words or phones in ("SIL", "SPN")})


def _write_corpus(recipe: Path, transcripts: dict[str, str]) -> None:
    (recipe / "corpus/audio").mkdir(parents=True)
    for utterance in SPLITS["train"]:
        name = f"corpus/audio/{utterance.removeprefix('allison-')}.opus"
        shutil.copyfile(ROOT / "egs/prompts" / name, recipe / name)
    write_rows(recipe / "corpus/text", {utterance: transcripts[utterance] for utterance in SPLITS["train"]})
    shutil.copyfile(ROOT / "egs/prompts/corpus/lexicon.txt", recipe / "corpus/lexicon.txt")

    (recipe / "splits").mkdir()
    for split, utterances in SPLITS.items():
        (recipe / f"splits/{split}.list").write_text("".join(f"{utterance}\n" for utterance in utterances))
