"""The small recipe dir in which a release's commands are run when it is pinned."""

import shutil
from pathlib import Path

import torch
import transformers

from tests.helpers import FIXTURE, ROOT, copy_writable, rows, write_rows

# The prompts that come with their audio. The dev prompt is in train too, so that it has alignments.
SPLITS = {
    "train": ["allison-conf-full", "allison-conf-hasjoin", "allison-conf-lockednow", "allison-confbridge-leave-in"],
    "dev": ["allison-confbridge-leave-in"],
    "test": ["allison-confbridge-leave-in"],
}
# The prompts for run.sh --recordings. They share most of their words, so that a toy network learns them.
RECORDINGS = [
    *("conf-full", "conf-hasjoin", "conf-hasleft", "conf-locked", "conf-lockednow"),
    *("conf-now-muted", "conf-unlockednow", "confbridge-conf-end", "confbridge-leave-in"),
]
SMALL_FILES = {
    "target.txt": "the conference is full\nleave now\nzebra\n",
    "pinyin.txt": "你好 ni3 hao3\n安全 an1 quan2\n",
    "letters.txt": "# version 1\nth θ\nx k s  # two sounds\nc k\n◌́ -\n",
    "conf/nnet.conf": "--hidden-dim=32\n--layers=3\n",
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
    _write_recordings(recipe / "recordings")
    _write_random_whisper(recipe / "whisper")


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


def _write_recordings(folder: Path) -> None:
    corpus = ROOT / "egs/prompts/corpus"
    transcripts = rows(corpus / "text")
    folder.mkdir()
    for name in RECORDINGS:
        shutil.copyfile(corpus / f"audio/{name}.opus", folder / f"{name}.opus")
        (folder / f"{name}.txt").write_text(transcripts[f"allison-{name}"].capitalize() + ".\n")


def _write_random_whisper(path: Path) -> None:
    """An encoder of two layers of 16 units, which has learnt nothing."""
    encoder = {"d_model": 16, "encoder_layers": 2, "encoder_attention_heads": 2, "encoder_ffn_dim": 16}
    decoder = {"decoder_layers": 0, "decoder_attention_heads": 2, "vocab_size": 1, "max_target_positions": 1}
    tokens = dict.fromkeys(("pad_token_id", "bos_token_id", "eos_token_id", "decoder_start_token_id"), 0)
    torch.manual_seed(0)
    transformers.WhisperModel(transformers.WhisperConfig(**encoder, **decoder, **tokens)).save_pretrained(path)
    transformers.WhisperFeatureExtractor().save_pretrained(path)
