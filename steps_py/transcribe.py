#!/usr/bin/env python3
"""Print the words of recordings, a line for each file, and write them with their times.

    trisynth transcribe --format eaf,srt --out-dir transcripts work story.mp3

A transcript gets the name of its recording. One that exists is never replaced, since you may have corrected it.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

import hashlib
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from steps_py.libs.transcribing.formats import FORMATS, Format
from steps_py.libs.transcribing.recogniser_dir import RecogniserDir
from steps_py.libs.transcribing.recognition import open_transcriber, require_audio_files, temporary_output
from utils_py import __version__
from utils_py.errors import TrisynthError, examples, excerpt, log
from utils_py.runtime.jobs import JobOptions
from utils_py.runtime.options import argument, convert_list, group, option
from utils_py.runtime.outputs import Output, claim, create_file


@dataclass(frozen=True)
class Args:
    recogniser: Path = argument("the work dir of trisynth train or run.sh, or a recogniser dir")
    audio: tuple[Path, ...] = argument("recording of any length, in any common audio or video format")
    format: str = option("", f"files to write, of {', '.join(FORMATS)}; with --out-dir alone, all", main=True)
    out_dir: Path | None = option(None, "where to write them; else the working dir", main=True)
    jobs: JobOptions = group(JobOptions)


def run(args: Args) -> None:
    stored = RecogniserDir.read(args.recogniser)
    require_audio_files(args.audio)
    targets = _targets(args)
    with _workplace(args, stored) as out, open_transcriber(stored, args.jobs, out) as transcriber:
        transcripts = transcriber.transcribe(args.audio, out.scratch())

    for audio, transcript in zip(args.audio, transcripts, strict=True):
        print(transcript.text)
        if not transcript.words:
            log.warning("%s: no speech was found", audio)
    for target, (number, form) in targets.items():
        if not create_file(target, form.render(transcripts[number], args.audio[number], target)):
            raise _exists(target)
    if targets:
        log.info("wrote %s", examples(targets, limit=len(FORMATS)))


@contextmanager
def _workplace(args: Args, stored: RecogniserDir) -> Iterator[Output]:
    """An output that is never committed. If a job of --cmd fails, its scratch dir waits for the same command."""
    if not args.jobs.cmd:
        with temporary_output() as out:
            yield out
        return
    files = [*args.audio, *sorted(stored.path.rglob("*"))]
    stamps = [(file.resolve(), file.stat().st_size, file.stat().st_mtime_ns) for file in files if file.is_file()]
    fingerprint = hashlib.sha256(repr((__version__, stamps)).encode()).hexdigest()[:16]
    # Jobs on other machines cannot see this one's temporary dir.
    with claim((args.out_dir or Path()) / f"transcribe-{fingerprint}", fingerprint) as out:
        yield out
        shutil.rmtree(out.logs, ignore_errors=True)


def _targets(args: Args) -> dict[Path, tuple[int, Format]]:
    """Each file to write, with the number of its recording. Their dir is made."""
    names = convert_list(args.format.lower().replace("elan", "eaf"), str, "--format") or (
        FORMATS if args.out_dir else ()
    )
    targets: dict[Path, tuple[int, Format]] = {}
    for name in names:
        if name not in FORMATS:
            raise TrisynthError(f"--format has '{excerpt(name)}'. Expected some of {', '.join(FORMATS)}.")
        for number, audio in enumerate(args.audio):
            target = (args.out_dir or Path()) / (audio.stem + FORMATS[name].suffix)
            if target.exists():
                raise _exists(target)
            other, _ = targets.setdefault(target, (number, FORMATS[name]))
            if other != number:
                raise TrisynthError(
                    f"{audio}: has the name of {args.audio[other]}, so both would be written to {target}. "
                    "Transcribe them apart, each with its own --out-dir."
                )
    if args.out_dir:
        args.out_dir.mkdir(parents=True, exist_ok=True)
    return targets


def _exists(target: Path) -> TrisynthError:
    return TrisynthError(f"{target}: exists, and is never replaced. Choose another --out-dir.")
