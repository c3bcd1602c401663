"""What every reader of a corpus gives: recordings, and what is said in them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from utils_py.data.media import Conversion


@dataclass(frozen=True)
class Passage:
    """A transcript as it was typed. The times are in seconds, and without an end it is of the whole recording."""

    text: str
    start: float = 0.0
    end: float = math.inf
    speaker: str | None = None
    # Whether a recogniser wrote it, and nobody has changed or checked it.
    is_draft: bool = False


@dataclass(frozen=True)
class Source:
    """A recording. One without passages is untranscribed."""

    # Its id. One that another source has too gets a number after it.
    name: str
    # Writes the audio as a mono WAV file at a path and a rate in Hz, as convert_to_wav() does.
    convert: Callable[[Path, int], Conversion]
    passages: list[Passage]
    # Its own file and others of the same event, each with the second in it at which this recording starts.
    media: dict[Path, float] = field(default_factory=dict)
    # Its path within the user's folder, if it is a file there.
    file: Path | None = None
    # Unchecked phrases, of which only the audio may be used.
    drafts: list[Passage] = field(default_factory=list)
