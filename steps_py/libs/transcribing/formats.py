"""Timed words as an ELAN file, a Praat TextGrid, CTM or SRT subtitles."""

from __future__ import annotations

import mimetypes
import os
import tempfile
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from steps_py.libs.transcribing.transcript import SpokenWord, Transcript
from utils_py.data.recordings import as_id

# A pause of this many seconds ends a phrase. A phrase that would not fit two lines of a subtitle is cut again.
_MIN_PAUSE = 0.5
_MAX_PHRASE_CHARACTERS = 84


# A start and an end in seconds, and a text.
_Span = tuple[float, float, str]


def _tiers(transcript: Transcript) -> dict[str, list[_Span]]:
    phrases = [(run[0].start, run[-1].end, _text(run)) for run in _phrases(transcript.words)]
    return {"transcription": phrases, "words": [(word.start, word.end, word.text) for word in transcript.words]}


def _text(words: list[SpokenWord]) -> str:
    return " ".join(word.text for word in words)


def _phrases(words: list[SpokenWord]) -> list[list[SpokenWord]]:
    cuts = [place for place, gap in enumerate(_gaps(words), 1) if gap >= _MIN_PAUSE]
    runs = [words[start:end] for start, end in pairwise([0, *cuts, len(words)]) if start < end]
    return [phrase for run in runs for phrase in _shortened(run)]


def _shortened(words: list[SpokenWord]) -> list[list[SpokenWord]]:
    """Cut at the longest gap in its middle half, until each part is short enough."""
    if len(words) < 2 or len(_text(words)) <= _MAX_PHRASE_CHARACTERS:
        return [words]
    gaps = _gaps(words)
    margin = len(gaps) // 4
    cut = 1 + max(range(margin, len(gaps) - margin), key=gaps.__getitem__)
    return _shortened(words[:cut]) + _shortened(words[cut:])


def _gaps(words: list[SpokenWord]) -> list[float]:
    return [after.start - before.end for before, after in pairwise(words)]


def _as_eaf(transcript: Transcript, audio: Path, target: Path) -> str:
    from pympi import Eaf

    eaf = Eaf(author="trisynth")
    eaf.remove_tier("default")
    mime_type = mimetypes.guess_type(audio)[0] or "audio/*"
    # ELAN asks for an absolute URL. Where nothing lies there, it looks beside the transcript and by the relative one.
    eaf.add_linked_file(Path("/", audio.name).as_uri(), f"./{_way_to(audio, target.parent)}", mime_type)
    for name, spans in _tiers(transcript).items():
        eaf.add_tier(name)
        for start, end, text in spans:
            eaf.add_annotation(name, round(1000 * start), round(1000 * end), text)
    return _saved(eaf.to_file)


def _way_to(audio: Path, start: Path) -> str:
    """A relative path, or the file's name alone if the path would name the home dir or one above the working dir."""
    start = start.resolve()
    way = Path(os.path.relpath(audio.parent.resolve() / audio.name, start))
    named = {(start / folder).resolve() for folder in way.parents if folder.name not in ("", os.pardir)}
    home = Path.home().resolve()
    return way.as_posix() if named.isdisjoint([home, *home.parents, *Path.cwd().parents]) else audio.name


def _as_textgrid(transcript: Transcript, audio: Path, target: Path) -> str:
    from praatio import textgrid

    # Praat refuses a TextGrid of no length.
    end = max([transcript.seconds, 0.01, *(word.end for word in transcript.words[-1:])])
    grid = textgrid.Textgrid(0, end)
    for name, spans in _tiers(transcript).items():
        grid.addTier(textgrid.IntervalTier(name, spans, 0, end))
    return _saved(lambda path: grid.save(path, "long_textgrid", includeBlankSpaces=True))


def _saved(save: Callable[[str], None]) -> str:
    """What a library writes to a file."""
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "transcript")
        save(str(path))
        return path.read_text("utf-8")


def _as_ctm(transcript: Transcript, audio: Path, target: Path) -> str:
    name = as_id(audio.stem)
    return "".join(
        f"{name} 1 {word.start:.2f} {word.end - word.start:.2f} {word.text} {word.confidence:.2f}\n"
        for word in transcript.words
    )


def _as_srt(transcript: Transcript, audio: Path, target: Path) -> str:
    return "".join(
        f"{number}\n{_clock(start)} --> {_clock(end)}\n{text}\n\n"
        for number, (start, end, text) in enumerate(_tiers(transcript)["transcription"], 1)
    )


def _clock(seconds: float) -> str:
    minutes, milliseconds = divmod(round(1000 * seconds), 60_000)
    return f"{minutes // 60:02d}:{minutes % 60:02d}:{milliseconds // 1000:02d},{milliseconds % 1000:03d}"


class Format(NamedTuple):
    suffix: str
    # The content of the file for a transcript, given its recording and where the file is to lie.
    render: Callable[[Transcript, Path, Path], str]


FORMATS = {
    "eaf": Format(".eaf", _as_eaf),
    "textgrid": Format(".TextGrid", _as_textgrid),
    "ctm": Format(".ctm", _as_ctm),
    "srt": Format(".srt", _as_srt),
}
