#!/usr/bin/env python3
"""Take the speech and the sentences of dev and test out of what is to be trained on.

    trisynth remove-overlap --dev data/dev --test data/test --target-text all.txt data/train data/clean

<out-dir> gets train/, sentences.txt, dev/ without the speech of test, and transcripts/ for make-lm to count.
The recipe, compare, select, self-train and replicate-* do this by themselves.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

import shutil
from dataclasses import dataclass
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.held_out.arpa import was_counted_from
from steps_py.libs.held_out.overlap import Overlap
from steps_py.libs.held_out.speech import HeldOutSpeech
from steps_py.libs.held_out.text import HeldOutText, transcripts_of, words_left_out
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips, TrisynthError, log
from utils_py.feat.stored import with_own_config
from utils_py.io.textfile import read_lines, write_lines
from utils_py.runtime.jobs import JobOptions, Jobs
from utils_py.runtime.options import argument, group, option


@dataclass(frozen=True)
class Args:
    data: Path = argument("data dir to train on, with text", "audio")
    out_dir: Path = argument("dir to write", "out")
    dev: Path | None = option(None, "data dir to tune on", "audio", main=True)
    test: tuple[Path, ...] = option((), "data dir to measure on", "audio", main=True)
    target_text: Path | None = option(None, "sentences for synthesis and language models", "file", main=True)
    more: Path | None = option(None, "data dir of further real speech, for <out-dir>/more", "audio")
    labelled: Path | None = option(None, "data dir from trisynth label, for <out-dir>/labelled", "audio")
    arpa: Path | None = option(None, "language model, to say whether it was counted from dev or test", "file")
    jobs: JobOptions = group(JobOptions)


def build(args: Args, outputs: Outputs) -> None:
    if not (args.dev or args.test):
        raise TrisynthError("expected --dev or --test: the data dirs whose speech and sentences to take out.")
    out = outputs["out-dir"].staging
    jobs = Jobs(args.jobs, outputs["out-dir"])
    skips = Skips()
    counts = {}
    tests = [DataDir.read(path) for path in args.test]
    sets = [*tests, DataDir.read(args.dev)] if args.dev else tests
    held_out = [transcripts_of(data) for data in sets]
    text = HeldOutText(held_out)

    def write_without(speech: HeldOutSpeech, name: str, path: Path) -> DataDir:
        whole = with_own_config(DataDir.read(path, need=["text"]).absolute())
        data = text.removed_from(speech.removed_from(whole, skips), skips)
        if not data.utt2spk:
            raise _all_held_out(args, name, path)
        data.write(out / name)
        counts[name] = (len(whole.utt2spk) - len(data.utt2spk), len(whole.utt2spk))
        return data

    speech = HeldOutSpeech(sets, jobs)
    train = write_without(speech, "train", args.data)
    if args.more:
        write_without(speech, "more", args.more)
    if args.labelled:
        write_without(speech, "labelled", args.labelled)
    if args.labelled and (args.labelled / "lang").is_dir():
        shutil.copytree(args.labelled / "lang", out / "labelled/lang")
    if args.dev:
        write_without(HeldOutSpeech(tests, jobs), "dev", args.dev)

    counts["transcripts"] = _write_transcripts(text, train, out / "transcripts")
    if args.target_text:
        counts["sentences.txt"] = _write_sentences(text, args.target_text, out / "sentences.txt")
    if args.arpa:
        counts["arpa"] = (int(was_counted_from(args.arpa, held_out, transcripts_of(train))), 1)
    overlap = Overlap(counts)
    overlap.write(out)
    skips.report(out)
    for sentence in overlap.sentences():
        log.info("%s", sentence)


def _all_held_out(args: Args, name: str, path: Path) -> TrisynthError:
    others = [*args.test, *([args.dev] if args.dev and name != "dev" else [])]
    return TrisynthError(
        f"{path}: all its speech is also in {' or '.join(map(str, others))}, so without the overlap nothing is left. "
        "Expected separate sets: trisynth hold-out splits one off."
    )


def _write_transcripts(text: HeldOutText, train: DataDir, path: Path) -> tuple[int, int]:
    """Returns how many transcripts lost words, and how many there are."""
    transcripts = transcripts_of(train)
    lines = dict(zip(transcripts, text.mark(transcripts.values()), strict=True))
    kept = {utterance: " ".join(line.kept) for utterance, line in lines.items()}
    DataDir(path, {"utt2spk": train.utt2spk, "text": kept}).write(path)
    return sum(any(line.is_held_out) for line in lines.values()), len(lines)


def _write_sentences(text: HeldOutText, source: Path, path: Path) -> tuple[int, int]:
    """Returns how many words were left out, and how many there are."""
    lines = text.mark(line for _, line in read_lines(source))
    write_lines(path, (stretch for line in lines for stretch in line.kept))
    return words_left_out(lines)
