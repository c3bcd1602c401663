#!/usr/bin/env python3
"""Find the times of a long transcript in its recording, and write its phrases, words and phones for ELAN or Praat.

    trisynth align-text work story.mp3 story.txt

A phrase is a sentence or a line. Either side may lack stretches, but the text has to be in the order of the speech.
What was not found is printed. The file gets the name of the recording, and one that exists is never replaced.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass, replace
from pathlib import Path

from steps_py.libs.drafting.formats import FORMATS, Content, Template, format_of, parse_formats
from steps_py.libs.drafting.phrases import phrase_of
from steps_py.libs.drafting.saving import refuse_existing, save_new, transcriber_for
from steps_py.libs.importing.pairing import TIERED_SUFFIXES
from steps_py.libs.matching.text_times import time_texts
from steps_py.libs.transcribing.recogniser_dir import RecogniserDir
from steps_py.libs.transcribing.segments import Request, require_audio_file
from utils_py.errors import TrisynthError, examples, log, printable
from utils_py.io.textfile import read_lines
from utils_py.runtime.jobs import JobOptions
from utils_py.runtime.options import argument, group, option


@dataclass(frozen=True)
class Args:
    recogniser: Path = argument("the work dir of trisynth train or run.sh, or a recogniser dir")
    audio: Path = argument("recording of any length, in any common audio or video format")
    transcript: Path = argument("its words, as plain text without times")
    format: str = option("", f"files to write, of {', '.join(FORMATS)}; else eaf", main=True)
    out_dir: Path | None = option(None, "where to write them; else the working dir", main=True)
    template: Path | None = option(None, "an ELAN file or a TextGrid, whose tiers the new one gets", main=True)
    tier: tuple[str, ...] = option((), "the template's tier to write into, such as 'tx@*'; else it is guessed")
    jobs: JobOptions = group(JobOptions)


def run(args: Args) -> None:
    stored = RecogniserDir.read(args.recogniser)
    if args.tier and not args.template:
        raise TrisynthError("--tier is for --template. Add that, or leave it out.")
    template = Template.read(args.template, args.tier) if args.template else None
    formats = [*([format_of(args.template)] if args.template else []), *parse_formats(args.format)] or [FORMATS["eaf"]]
    targets = {form: (args.out_dir or Path()) / (args.audio.stem + form.suffix) for form in formats}
    require_audio_file(args.audio)
    lines = _read_transcript(args.transcript)
    for target in targets.values():
        refuse_existing(target)

    requests = [Request(args.audio)]
    with transcriber_for(requests, stored, args.jobs, args.out_dir) as (transcriber, scratch):
        (timed,) = time_texts(transcriber, requests, [lines], scratch)
    if isinstance(timed, TrisynthError):
        raise timed
    if not timed.phrases:
        raise TrisynthError(
            f"{args.transcript}: none of it was found in {args.audio}. "
            "Check that the two belong together, and that the recogniser is for their language and spelling."
        )
    transcript = replace(timed.recognised, words=[word for phrase in timed.phrases for word in phrase.words])
    content = Content(args.audio, transcript, [phrase_of(*phrase) for phrase in timed.phrases], template)
    for form, target in targets.items():
        save_new(target, form.render(content, target))
    for text in timed.missing:
        print(printable(text))
    log.info(
        "wrote %d phrases to %s. %d were not found, and %.0f seconds of speech have no text",
        *(len(timed.phrases), examples(targets.values(), limit=len(FORMATS))),
        *(len(timed.missing), timed.seconds_without_text),
    )


def _read_transcript(path: Path) -> list[str]:
    if path.suffix.lower() in TIERED_SUFFIXES:
        raise TrisynthError(f"{path}: has times. Expected plain text: export its transcription as a .txt file.")
    lines = [line for _, line in read_lines(path)]
    if not lines:
        raise TrisynthError(f"{path}: is empty. Expected the words of the recording.")
    return lines
