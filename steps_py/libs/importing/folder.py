"""A folder of recordings, each with a transcript or with none. Every file is used, or is listed with the reason."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from steps_py.libs.importing.manifest import has_transcripts
from steps_py.libs.importing.pairing import TIERED_SUFFIXES, TRANSCRIPT_SUFFIXES, AudioIndex, stem_of
from steps_py.libs.importing.plain import read_plain
from steps_py.libs.importing.rivals import clashing_pair, without_repeats
from steps_py.libs.importing.sources import Passage, Source
from steps_py.libs.importing.tiers import TierReader, read_annotation
from utils_py.ali.timed import Interval, Timeline
from utils_py.data.folders import visible_files
from utils_py.data.ids import id_of_file
from utils_py.data.media import AUDIO_SUFFIXES, convert_to_wav
from utils_py.errors import Skips, TrisynthError, examples

# People keep transcripts in these too.
_UNREAD_SUFFIXES = (".doc", ".docx", ".odt", ".rtf", ".srt", ".vtt", ".trs", ".cha", ".exb", ".flextext")


@dataclass
class _Recording:
    """What the transcripts say of an audio file. All paths are within the folder."""

    transcripts: dict[Path, list[Passage]] = field(default_factory=dict)
    # Other files of the same event, as in a Source.
    media: dict[Path, float] = field(default_factory=dict)
    drafts: list[Passage] = field(default_factory=list)


def read_folder(folder: Path, tier_patterns: Sequence[str], skips: Skips) -> list[Source]:
    """If the audio lies in several subfolders, each is a speaker, unless a transcript names its own."""
    files = [path.relative_to(folder) for path in visible_files(folder, skips)]
    audio = _of_kinds(files, AUDIO_SUFFIXES)
    if not audio:
        found = f" ({skips.describe()})" if skips.by_reason else ""
        raise TrisynthError(
            f"{folder}: has no audio{found}. Expected files such as WAV, FLAC, MP3 or M4A with their transcripts, "
            "or a lhotse manifest: check the path."
        )
    tiers = TierReader(tier_patterns, skips)
    transcribed = _read_transcripts(folder, _of_kinds(files, TRANSCRIPT_SUFFIXES), AudioIndex(audio), tiers, skips)
    tiers.report()
    _settle_rivals(folder, transcribed, skips)
    _list_other_files(files, transcribed, skips)

    has_speaker_folders = len({path.parent for path, each in transcribed.items() if each.transcripts}) > 1
    sources = []
    for path in sorted([*transcribed, *_untranscribed(audio, transcribed, skips)]):
        recording = transcribed.get(path, _Recording())
        speaker = "/".join(path.parent.parts) if has_speaker_folders else ""
        passages = [passage for passages in recording.transcripts.values() for passage in passages]
        passages = [replace(passage, speaker=passage.speaker or speaker or None) for passage in passages]
        media = {folder / file: start for file, start in ({path: 0.0} | recording.media).items()}
        convert = partial(convert_to_wav, folder / path)
        sources.append(Source(id_of_file(path), convert, passages, media, path, _apart(recording.drafts, passages)))
    return sources


def _apart(drafts: Sequence[Passage], transcribed: Sequence[Passage]) -> list[Passage]:
    """The drafts of what no transcript and no earlier draft has."""
    taken = Timeline(Interval(each.start, each.end, "") for each in transcribed)
    kept: list[Passage] = []
    for draft in sorted(drafts, key=lambda each: each.start):
        middle = (draft.start + draft.end) / 2
        others: list[Interval | Passage] = [*taken.near(middle, middle), *kept[-1:]]
        if not any(other.start <= middle <= other.end for other in others):
            kept.append(draft)
    return kept


def _of_kinds(files: Sequence[Path], suffixes: Sequence[str]) -> list[Path]:
    """Those with these endings, in the order of the endings."""
    fitting = [path for path in files if path.suffix.lower() in suffixes]
    return sorted(fitting, key=lambda path: suffixes.index(path.suffix.lower()))


def _read_transcripts(
    folder: Path, transcripts: Sequence[Path], index: AudioIndex, tiers: TierReader, skips: Skips
) -> dict[Path, _Recording]:
    """By audio file, for those that have a transcript or a draft."""
    recordings = defaultdict[Path, _Recording](_Recording)
    for path in transcripts:
        has_tiers = path.suffix.lower() in TIERED_SUFFIXES
        annotation = read_annotation(folder / path) if has_tiers else None
        fitting = index.recordings_of(path, annotation.media if annotation else ())
        if len(fitting) != 1:
            skips.add_file(path, f"a transcript but {'several recordings' if fitting else 'no audio'} of that name")
            continue
        (audio,) = fitting
        passages = tiers.passages(annotation, folder / audio) if annotation else read_plain(folder / path)
        if not passages:
            skips.add_file(path, "no tier of transcription" if annotation else "no text")
            continue
        recordings[audio].drafts += [passage for passage in passages if passage.is_draft]
        if checked := [passage for passage in passages if not passage.is_draft]:
            recordings[audio].transcripts[path] = checked
        else:
            skips.add_file(path, "only drafts of transcribe, none of them changed or checked", is_harmless=True)
        if annotation:
            start = annotation.offset_of(folder / audio)
            linked = {index.linked_file(path, name): offset - start for name, offset in annotation.media.items()}
            recordings[audio].media |= {file: offset for file, offset in linked.items() if file}
    return dict(recordings)


def _settle_rivals(folder: Path, recordings: dict[Path, _Recording], skips: Skips) -> None:
    """Drop each transcript that repeats another. Those that remain of a recording must be of different parts."""
    clashes = {}
    for audio, recording in recordings.items():
        kept = without_repeats(recording.transcripts)
        for path in sorted(recording.transcripts.keys() - kept.keys()):
            skips.add_file(path, "the words of another transcript, which was used instead", is_harmless=True)
        recording.transcripts = kept
        if pair := clashing_pair(kept):
            clashes[audio] = sorted(pair)
    if clashes:
        (audio, (first, second)), *others = clashes.items()
        more = f" Do the same for {examples(path for path, _ in others)}." if others else ""
        raise TrisynthError(
            f"{folder / audio}: has two transcripts that differ, {first} and {second}. Expected one for each part of a "
            f"recording: keep the right one, and move the other out of {folder}.{more}"
        )


def _untranscribed(audio: Sequence[Path], transcribed: dict[Path, _Recording], skips: Skips) -> Iterator[Path]:
    """The audio files that have no transcript, and are no other form of a recording that is used."""
    other_media = {file for recording in transcribed.values() for file in recording.media}
    used = {(path.parent, stem_of(path.name)) for path in transcribed}
    for path in audio:
        if path in transcribed:
            continue
        if path in other_media:
            skips.add_file(path, "the speech of another medium of its ELAN file, which was used instead", True)
        elif (path.parent, stem_of(path.name)) in used:
            skips.add_file(path, "the name of another recording, which was used instead")
        else:
            used.add((path.parent, stem_of(path.name)))
            yield path


def _list_other_files(files: Sequence[Path], transcribed: Iterable[Path], skips: Skips) -> None:
    lacking = {stem_of(path.name) for path in _of_kinds(files, AUDIO_SUFFIXES)}
    # transcribe writes subtitles beside its drafts.
    lacking -= {stem_of(path.name) for path in (*transcribed, *_of_kinds(files, TIERED_SUFFIXES))}
    for path in files:
        if path.suffix.lower() in _UNREAD_SUFFIXES and stem_of(path.name) in lacking:
            skips.add_file(path, "a kind of transcript that has to be saved as .txt, .eaf or .TextGrid first")
        elif has_transcripts(path):
            skips.add_file(path, "a lhotse manifest in a subfolder, which counts only if you pass it by name")
        elif path.suffix.lower() not in (*AUDIO_SUFFIXES, *TRANSCRIPT_SUFFIXES):
            skips.add_file(path, "an ending of neither audio nor a transcript", is_harmless=True)
