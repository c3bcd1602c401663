"""Print the target text that the English or the Czech results were measured with.

    trisynth local/make_target_text librispeech LibriSpeech >sentences.txt
    trisynth local/make_target_text fillets_cs /usr/share/games/fillets-ng >sentences.txt

The English text is each transcript of test-clean that is in no split, is not by a reader of dev or test, and has only
words of CMUdict. The Czech one is the lines in egs/fillets_cs/sentences.list.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from local import fillets_cs, librispeech
from local.corpus import CMUDICT, SPLITS
from utils_py.errors import TrisynthError
from utils_py.io.textfile import read_words
from utils_py.lang.lexicon import read_lexicon
from utils_py.runtime.options import argument

_EGS = Path(__file__).resolve().parents[1] / "egs"


@dataclass(frozen=True)
class Args:
    name: str = argument("librispeech or fillets_cs")
    corpus: Path = argument("the corpus, in its usual layout")


def run(args: Args) -> None:
    makers = {"librispeech": _english, "fillets_cs": _czech}
    if args.name not in makers:
        raise TrisynthError(f"there is no target text for '{args.name}'. Expected {' or '.join(makers)}.")
    sentences = list(makers[args.name](args.corpus))
    if not sentences:
        raise TrisynthError(f"{args.corpus}: has no transcripts beyond the splits. Expected the whole corpus.")
    for words in sentences:
        print(*words)


def _english(directory: Path) -> Iterator[list[str]]:
    train, dev, test = (set(read_words(_EGS / f"librispeech/splits/{split}.list")) for split in SPLITS)
    held_out_readers = {name.partition("-")[0] for name in dev | test}
    known = {entry.word for entry in read_lexicon(CMUDICT)}
    subset = directory / "test-clean"
    for name, utterance in sorted(librispeech.read_corpus(subset if subset.is_dir() else directory).items()):
        if name not in train and name.partition("-")[0] not in held_out_readers and known.issuperset(utterance.words):
            yield utterance.words


def _czech(directory: Path) -> Iterator[list[str]]:
    lines = {line.name: line.words for line in fillets_cs.read_dialogue(directory)}
    return (lines[name] for name in read_words(_EGS / "fillets_cs/sentences.list") if name in lines)
