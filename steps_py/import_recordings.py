#!/usr/bin/env python3
"""Make data dirs from a folder of recordings with .txt, .lab, ELAN or TextGrid transcripts, or from lhotse manifests.

    trisynth import recordings data/raw

<out-data> holds the transcribed speech. Below it, train/, dev/ and test/ share that out with no sentence in two.
A later import into the same dir keeps dev and test. long/ has transcripts of over a minute, and untranscribed/ any
other audio, unchecked drafts included. changes.txt and skipped.txt list what was changed and what was dropped.
"""

from __future__ import annotations

if __name__ == "__main__":
    __import__("by_path").run(__file__)

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from steps_py.driver import Outputs
from steps_py.libs.held_out.media import imported_checksums
from steps_py.libs.held_out.overlap import Overlap
from steps_py.libs.held_out.text import HeldOutText, transcripts_of, words_left_out
from steps_py.libs.importing.corpus import Importer
from steps_py.libs.importing.folder import read_folder
from steps_py.libs.importing.manifest import manifest_files, plain_audio_files, read_manifests
from steps_py.libs.importing.microphones import by_microphone
from steps_py.libs.importing.sources import Source
from steps_py.libs.importing.splits import split_as_before, split_by_sentence, without_shared_speech
from steps_py.libs.speech.names import NAMES_FILE, Names
from steps_py.libs.text.letters import LetterTable
from steps_py.libs.text.pronouncing import read_user_lexicon
from steps_py.libs.text.tidying import Tidier
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips, TrisynthError, log
from utils_py.feat.combine import relocated
from utils_py.io.spreadsheet import write_rows
from utils_py.io.textfile import read_lines, write_lines
from utils_py.runtime.jobs import JobOptions, Jobs
from utils_py.runtime.options import argument, group, option
from utils_py.runtime.outputs import Output
from utils_py.runtime.records import Record, checksum


@dataclass(frozen=True)
class Args:
    recordings: Path = argument("folder of audio and transcripts, or a lhotse manifest", "file")
    out_data: Path = argument("data dir to write", "out")
    tier: tuple[str, ...] = option((), "the tier of the transcription, such as 'tx@*'; else it is guessed", main=True)
    letters: Path | None = option(None, "make-dict's table, whose digits and marks count as letters", "file", main=True)
    lexicon: Path | None = option(None, "make-dict's lexicon, whose words are kept whole", "file")
    target_text: Path | None = option(None, "further text, which is tidied into <out-data>/sentences.txt", "file")
    new_sets: bool = option(False, "draw dev and test anew, though <out-data> has some")
    jobs: JobOptions = group(JobOptions)


def resolve(args: Args) -> Args:
    if not args.recordings.exists():
        raise TrisynthError(
            f"{args.recordings}: no such file or directory. Expected a folder of recordings: check the path."
        )
    if args.out_data.resolve().is_relative_to(args.recordings.resolve()):
        raise TrisynthError(
            f"{args.out_data}: lies within {args.recordings}, which is never changed. Choose another path."
        )
    return args


def build(args: Args, outputs: Outputs) -> None:
    out = outputs["out-data"]
    skips = Skips()
    tidier = Tidier(LetterTable.read(args.letters), frozenset(read_user_lexicon(args.lexicon)))
    importer = Importer(out, tidier, skips)
    jobs = Jobs(args.jobs, out)
    sources = _sources(args, jobs, skips)
    _count_phrases(sources)
    importer.add(sources, jobs)
    data = importer.transcribed_dir(args.recordings)
    if not data.utt2spk:
        found = f" ({skips.describe()})" if skips.by_reason else ""
        if importer.spare_sentences:
            raise TrisynthError(
                f"{args.recordings}: has only transcripts of over a minute{found}. Those are cut by a first model, "
                "which needs a few minutes of speech in shorter pieces: give some sentences times, in ELAN or Praat."
            )
        raise TrisynthError(
            f"{args.recordings}: has no transcribed speech{found}. Expected a .txt, .lab, .eaf or .TextGrid file "
            "with the name of each recording. --tier names a tier, and --letters makes digits letters."
        )
    data.write(out.staging)
    parts, overlap = _split(data, args.new_sets, out, jobs, skips)
    held_out = HeldOutText(transcripts_of(parts[name]) for name in ("dev", "test"))
    overlap.counts["sentences.txt"] = _write_sentences(args, importer, held_out, out.staging)
    overlap.write(out.staging)
    Names(importer.speaker_names, tidier.capitals()).write(out.staging / NAMES_FILE)
    for name, part in (parts | importer.other_dirs(args.recordings, held_out)).items():
        part.write(out.staging / name)
        minutes = sum(map(float, part.tables["utt2dur"].values())) / 60
        log.info("%s: %.1f minutes in %d utterances", args.out_data / name, minutes, len(part.utt2spk))
    _report_changes(tidier.changes, out.staging / "changes.txt")
    skips.report(out.staging)


def is_outdated(directory: Path) -> bool:
    """A manifest may name audio outside its folder, of which the record has no checksums."""
    recordings = Record.read(directory).input(directory, "recordings")
    imported = imported_checksums(directory)
    if not recordings or not imported or not (manifests := manifest_files(recordings)):
        return False
    return not imported.issuperset(map(checksum, plain_audio_files(manifests)))


def _sources(args: Args, jobs: Jobs, skips: Skips) -> list[Source]:
    if manifests := manifest_files(args.recordings):
        return read_manifests(args.recordings, manifests, skips)
    return by_microphone(read_folder(args.recordings, args.tier, skips), jobs)


def _count_phrases(sources: list[Source]) -> None:
    if drafts := sum(len(source.drafts) for source in sources):
        log.info(
            "%d phrases were typed, changed or checked. %d are unchecked drafts, and count as untranscribed audio",
            sum(len(source.passages) for source in sources),
            drafts,
        )


def _split(data: DataDir, anew: bool, out: Output, jobs: Jobs, skips: Skips) -> tuple[dict[str, DataDir], Overlap]:
    """train, dev and test, and how many utterances were left out of them."""
    readable = relocated(data, out.final, out.staging)
    drawn = (None if anew else split_as_before(readable, out.final, skips)) or split_by_sentence(readable)
    shared = Skips()
    kept = without_shared_speech(drawn, jobs, shared)
    if not all(kept.values()):
        log.warning("%s: has too little different speech to fill train, dev and test. Remove any copies", data.path)
        return {name: data.subset(part.utterances) for name, part in drawn.items()}, Overlap({})
    for reason, utterances in shared.by_reason.items():
        for utterance in utterances:
            skips.add(utterance, reason)
    sizes = {name: len(part.utt2spk) for name, part in drawn.items()}
    overlap = Overlap({name: (sizes[name] - len(kept[name]), sizes[name]) for name in ("train", "dev")})
    return {name: data.subset(kept[name]) for name in drawn}, overlap


def _write_sentences(args: Args, importer: Importer, held_out: HeldOutText, directory: Path) -> tuple[int, int]:
    """Write any further text. Returns how many of its words are sentences of dev and test, and how many it has."""
    tidier = importer.tidier
    sentences = [sentence for passage in importer.spare_sentences for sentence in passage]
    if args.target_text:
        sentences += [sentence for _, line in read_lines(args.target_text) for sentence in tidier.sentences(line)]
    lines = held_out.mark(sentences)
    kept = [stretch for line in lines for stretch in line.kept]
    left_out = [stretch for line in lines for stretch in line.left_out]
    tidier.changes.update(("sentence of dev or test left out of the text", stretch) for stretch in left_out)
    if kept:
        write_lines(directory / "sentences.txt", kept)
    if left_out:
        write_lines(directory / "all_sentences.txt", sentences)
    return words_left_out(lines)


def _report_changes(changes: Counter[tuple[str, str]], path: Path) -> None:
    write_rows(path, ((kind, " ".join(text.split()), count) for (kind, text), count in sorted(changes.items())))
    totals = Counter(kind for kind, _ in changes.elements())
    if totals:
        log.info("changes to the text: %s", "; ".join(f"{kind}: {count}" for kind, count in totals.most_common()))
