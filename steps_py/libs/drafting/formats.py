"""Timed words as an ELAN file, a Praat TextGrid, CTM or SRT subtitles."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from steps_py.libs.drafting.eaf import Eaf
from steps_py.libs.drafting.phrases import Phrase, drafts_of, padded, writable
from steps_py.libs.drafting.textgrid import TextGrid
from steps_py.libs.drafting.users_files import transcription_tiers
from steps_py.libs.importing.annotation import Tier
from steps_py.libs.importing.elan import is_elan
from steps_py.libs.importing.tiers import read_annotation
from steps_py.libs.transcribing.transcript import Transcript
from utils_py.data.ids import as_id
from utils_py.errors import TrisynthError, excerpt
from utils_py.runtime.options import convert_list


class Template(NamedTuple):
    """An ELAN file or a TextGrid whose tiers a new one gets, and which of them are for the transcription."""

    path: Path
    transcriptions: list[Tier]

    @classmethod
    def read(cls, path: Path, tier_patterns: Sequence[str]) -> Template:
        format_of(path)
        return cls(path, transcription_tiers(read_annotation(path), tier_patterns))


@dataclass(frozen=True)
class Content:
    """What is written about one recording."""

    audio: Path
    transcript: Transcript
    phrases: Sequence[Phrase]
    template: Template | None = None

    @classmethod
    def of_draft(cls, audio: Path, transcript: Transcript, template: Template | None = None) -> Content:
        return cls(audio, transcript, drafts_of(transcript), template)

    @property
    def padded_phrases(self) -> list[Phrase]:
        return padded(self.phrases, 0, int(1000 * self.transcript.seconds))

    def template_for(self, name: str) -> Template | None:
        return self.template if self.template and format_of(self.template.path) == FORMATS[name] else None


def _as_eaf(content: Content, target: Path) -> str:
    template = content.template_for("eaf")
    document = Eaf.like(*template, content.audio, target) if template else Eaf.new(content.audio, target)
    document.add_by_speaker(content.padded_phrases)
    return document.content()


def _as_textgrid(content: Content, target: Path) -> str:
    template, seconds = content.template_for("textgrid"), content.transcript.seconds
    document = TextGrid.like(*template, seconds) if template else TextGrid.new(seconds)
    document.add_by_speaker(content.padded_phrases)
    return document.content()


def _as_ctm(content: Content, target: Path) -> str:
    name = as_id(content.audio.stem)
    return "".join(
        f"{name} 1 {word.start:.2f} {word.end - word.start:.2f} {word.text} {word.confidence:.2f}\n"
        for word in writable(content.transcript.words)
    )


def _as_srt(content: Content, target: Path) -> str:
    return "".join(
        f"{number}\n{_clock(start)} --> {_clock(end)}\n{_as_cue(text)}\n\n"
        for number, (start, end, text) in enumerate((phrase.label for phrase in content.phrases), 1)
    )


def _as_cue(text: str) -> str:
    """SRT has no escapes. An invisible joiner keeps a player from taking <unk> for a tag, or an arrow for a time."""
    return re.sub(r"<(?=.*>)|\{(?=.*\})|--(?=>)", lambda found: found[0] + "\N{WORD JOINER}", text)


def _clock(time_ms: int) -> str:
    minutes, milliseconds = divmod(time_ms, 60_000)
    return f"{minutes // 60:02d}:{minutes % 60:02d}:{milliseconds // 1000:02d},{milliseconds % 1000:03d}"


class Format(NamedTuple):
    suffix: str
    # The text of the file, given where it is to lie.
    render: Callable[[Content, Path], str]


FORMATS = {
    "eaf": Format(".eaf", _as_eaf),
    "textgrid": Format(".TextGrid", _as_textgrid),
    "ctm": Format(".ctm", _as_ctm),
    "srt": Format(".srt", _as_srt),
}


def parse_formats(text: str) -> list[Format]:
    """The value of --format."""
    names = convert_list(text.lower().replace("elan", "eaf"), str, "--format")
    for name in names:
        if name not in FORMATS:
            raise TrisynthError(f"--format has '{excerpt(name)}'. Expected some of {', '.join(FORMATS)}.")
    return [FORMATS[name] for name in dict.fromkeys(names)]


def format_of(annotated: Path) -> Format:
    """That of an ELAN file or a TextGrid."""
    if is_elan(annotated):
        return FORMATS["eaf"]
    if annotated.suffix.lower() != ".textgrid":
        raise TrisynthError(f"{annotated}: is no template. Expected a file that ends in .eaf, .etf or .TextGrid.")
    return FORMATS["textgrid"]
