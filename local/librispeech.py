"""Prepare part of LibriSpeech's test-clean, from the dir LibriSpeech or from test-clean itself."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from local.corpus import Args, Utterance, english_words, find_audio, write_english
from steps_py.driver import Outputs
from utils_py.errors import require_files
from utils_py.io.textfile import read_lines, split_key


def resolve(args: Args) -> Args:
    """Narrow to test-clean, so that the rest of LibriSpeech is not checksummed."""
    subset = args.corpus / "test-clean"
    return replace(args, corpus=subset) if subset.is_dir() else args


def read_corpus(subset: Path) -> dict[str, Utterance]:
    require_files(subset, [], "Expected the dir LibriSpeech as --corpus.")
    corpus = {}
    for transcript in sorted(subset.glob("*/*/*.trans.txt")):
        for _, line in read_lines(transcript):
            name, text = split_key(line)
            # As in Kaldi's recipe, each chapter of a reader is a speaker.
            corpus[name] = Utterance(name.rpartition("-")[0], english_words(text), find_audio(transcript.parent / name))
    return corpus


def build(args: Args, outputs: Outputs) -> None:
    write_english(args, read_corpus(args.corpus), outputs["out-dir"])
