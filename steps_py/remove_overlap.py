#!/usr/bin/env python3
"""Take the speech and the sentences of dev and test out of what is to be trained on.

    trisynth remove-overlap --dev data/dev --test data/test --target-text all.txt data/train data/clean

<out-dir> gets train/, sentences.txt, dev/ without the speech of test, and transcripts/ for make-lm to count.
If test has all of dev, a new dev set is held out of <data>.
The recipe, compare, select, self-train and replicate-* do this by themselves.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

import shutil
from dataclasses import dataclass
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.experiment.subsets import USUAL_DEV_SHARE, hold_out
from steps_py.libs.held_out.arpa import was_counted_from
from steps_py.libs.held_out.overlap import Overlap
from steps_py.libs.held_out.speech import HeldOutSpeech
from steps_py.libs.held_out.text import HeldOutText, transcripts_of, words_left_out
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips, TrisynthError, log
from utils_py.feat.stored import with_own_config
from utils_py.io.textfile import read_lines, write_lines
from utils_py.runtime.jobs import JobOptions, Jobs, seeded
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
    paths = {"train": args.data, "dev": args.dev, "more": args.more, "labelled": args.labelled}
    given = {name: _read(path) for name, path in paths.items() if path}
    tests = [DataDir.read(path) for path in args.test]

    test_speech = HeldOutSpeech(tests, jobs)
    kept = {name: test_speech.removed_from(data, skips) for name, data in given.items()}
    counts = {"dev": _count_left_out(kept["dev"], given["dev"])} if args.dev else {}
    if args.dev and not kept["dev"].utt2spk:
        _require_speech(kept["train"], args)
        kept["train"], kept["dev"] = hold_out(kept["train"], USUAL_DEV_SHARE, seeded(0, "hold-out"), skips)
        counts["new dev"] = (len(kept["dev"].utt2spk), len(given["train"].utt2spk))
    dev = [kept.pop("dev")] if args.dev else []

    dev_speech = HeldOutSpeech(dev, jobs)
    held_out = [transcripts_of(data) for data in (*tests, *dev)]
    text = HeldOutText(held_out)
    for name, data in kept.items():
        kept[name] = text.removed_from(dev_speech.removed_from(data, skips), skips)
        _require_speech(kept[name], args)
        kept[name].write(out / name)
        counts[name] = _count_left_out(kept[name], given[name])
    for data in dev:
        data.write(out / "dev")
    if args.labelled and (args.labelled / "lang").is_dir():
        shutil.copytree(args.labelled / "lang", out / "labelled/lang")

    counts["transcripts"] = _write_transcripts(text, kept["train"], out / "transcripts")
    if args.target_text:
        counts["sentences.txt"] = _write_sentences(text, args.target_text, out / "sentences.txt")
    if args.arpa:
        counts["arpa"] = (int(was_counted_from(args.arpa, held_out, transcripts_of(kept["train"]))), 1)
    overlap = Overlap(counts)
    overlap.write(out)
    skips.report(out)
    for sentence in overlap.sentences():
        log.info("%s", sentence)


def _read(path: Path) -> DataDir:
    return with_own_config(DataDir.read(path, need=["text"]).absolute())


def _count_left_out(kept: DataDir, given: DataDir) -> tuple[int, int]:
    return len(given.utt2spk) - len(kept.utt2spk), len(given.utt2spk)


def _require_speech(kept: DataDir, args: Args) -> None:
    if not kept.utt2spk:
        others = dict.fromkeys(str(path) for path in (args.dev, *args.test) if path)
        raise TrisynthError(
            f"{kept.path}: all its speech is also in {' or '.join(others)}, so without the overlap there is nothing "
            "to train on. Expected separate sets: trisynth hold-out splits one off."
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
