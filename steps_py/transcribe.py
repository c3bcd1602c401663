#!/usr/bin/env python3
"""Print the words of recordings, a line for each file, and write them with their times.

    trisynth transcribe --format eaf,srt --out-dir drafts work story.mp3
    trisynth transcribe --out-dir drafts work story.eaf

An ELAN file or a TextGrid is copied, with the empty annotations of its transcription filled.
A transcript gets the name of its recording. One that exists is never replaced, since you may have corrected it.
A file that fails is named and gets an empty line. The others are still transcribed, and the exit status is 1.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from dataclasses import dataclass
from pathlib import Path

from steps_py.libs.drafting.filling import Filling, open_filling
from steps_py.libs.drafting.formats import FORMATS, Content, Format, Template, format_of, parse_formats
from steps_py.libs.drafting.saving import refuse_existing, save_new, transcriber_for
from steps_py.libs.importing.pairing import TIERED_SUFFIXES
from steps_py.libs.transcribing.recogniser_dir import RecogniserDir
from steps_py.libs.transcribing.segments import Request, require_audio_file
from steps_py.libs.transcribing.transcript import Transcript
from utils_py.errors import SeveralProblems, TrisynthError, examples, log
from utils_py.runtime.jobs import JobOptions
from utils_py.runtime.options import argument, group, option


@dataclass(frozen=True)
class Args:
    recogniser: Path = argument("the work dir of trisynth train or run.sh, or a recogniser dir")
    audio: tuple[Path, ...] = argument("recording in any common format, or an ELAN file or TextGrid beside its own")
    format: str = option("", f"files to write, of {', '.join(FORMATS)}; with --out-dir alone, all", main=True)
    out_dir: Path | None = option(None, "where to write them; else the working dir", main=True)
    template: Path | None = option(None, "an ELAN file or a TextGrid, whose tiers the new ones get", main=True)
    tier: tuple[str, ...] = option((), "the tier to write into, such as 'tx@*'; else it is guessed")
    jobs: JobOptions = group(JobOptions)


@dataclass(frozen=True)
class _Task:
    """One of the files that were given, and what to write for it."""

    request: Request
    targets: dict[Format, Path]
    filling: Filling | None


def run(args: Args) -> None:
    stored = RecogniserDir.read(args.recogniser)
    template = Template.read(args.template, args.tier) if args.template else None
    # All three are by the number of the file.
    tasks, failures = _plan(args)
    transcripts: dict[int, Transcript] = {}
    if tasks:
        requests = [task.request for task in tasks.values()]
        with transcriber_for(requests, stored, args.jobs, args.out_dir) as (transcriber, scratch):
            results = transcriber.transcribe(requests, scratch)
        for number, result in zip(tasks, results, strict=True):
            if isinstance(result, Transcript):
                transcripts[number] = result
            else:
                failures[number] = result

    written: list[Path] = []
    for number, transcript in transcripts.items():
        if not transcript.words:
            log.warning("%s: no speech was found", args.audio[number])
        content = Content.of_draft(tasks[number].request.audio, transcript, template)
        for form, target in tasks[number].targets.items():
            try:
                save_new(target, _render(form, content, tasks[number]))
                written.append(target)
            except TrisynthError as error:
                failures.setdefault(number, error)
    for number in range(len(args.audio)):
        print(transcripts[number].text if number in transcripts else "")
    if written:
        log.info("wrote %s", examples(written, limit=len(FORMATS)))
    if failures:
        total = [f"{len(failures)} of {len(args.audio)} files failed."] if len(args.audio) > 1 else []
        raise SeveralProblems(*(str(failures[number]) for number in sorted(failures)), *total)


def _plan(args: Args) -> tuple[dict[int, _Task], dict[int, TrisynthError]]:
    """By the number of each file: its task, or why it is not worth starting on."""
    formats = parse_formats(args.format)
    if args.tier and not (args.template or any(map(_is_annotated, args.audio))):
        raise TrisynthError("--tier is for an ELAN file or a TextGrid to fill in, or for --template. Leave it out.")
    tasks, obstacles = {}, {}
    writers: dict[Path, int] = {}
    for number, path in enumerate(args.audio):
        try:
            task = _task(path, formats, args)
            for target in task.targets.values():
                refuse_existing(target)
                if writers.setdefault(target, number) != number:
                    raise TrisynthError(
                        f"{path}: has the name of {args.audio[writers[target]]}, so both would be written to "
                        f"{target}. Transcribe it apart, with another --out-dir."
                    )
            tasks[number] = task
        except TrisynthError as error:
            obstacles[number] = error
    return tasks, obstacles


def _task(path: Path, formats: list[Format], args: Args) -> _Task:
    require_audio_file(path)
    filling = open_filling(path, args.tier) if _is_annotated(path) else None
    if model := path if filling else args.template:
        formats = [format_of(model), *formats]
    elif args.out_dir and not formats:
        formats = list(FORMATS.values())
    targets = {form: (args.out_dir or Path()) / (path.stem + form.suffix) for form in formats}
    return _Task(filling.request if filling else Request(path), targets, filling)


def _is_annotated(path: Path) -> bool:
    return path.suffix.lower() in TIERED_SUFFIXES


def _render(form: Format, content: Content, task: _Task) -> str:
    if task.filling and format_of(task.filling.path) == form:
        return task.filling.content(content.transcript)
    return form.render(content, task.targets[form])
