"""The report's audio. It lies in a dir beside the page, so that the page can be handed on without anybody's voice.

Synthetic speech lies there too: it is cut from a real voice, or modelled on one.
"""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote

import numpy as np

from utils_py.data.audiofile import FULL_SCALE, encode_wav
from utils_py.errors import TrisynthError

# Every clip is scaled to this share of full scale, so that real and synthetic speech are about as loud.
_PEAK_LEVEL = 0.7
# This file marks the dir as ours.
_NOTE_FILE = "README.txt"
_NOTE = "trisynth-clips, version 2\nThe report beside this dir plays these clips of your speakers' voices and words.\n"


@dataclass(frozen=True)
class Clips:
    """The WAV files of one page, and the scripts that hold its examples, by name."""

    directory: Path
    files: dict[str, bytes] = field(default_factory=dict)

    @classmethod
    def beside(cls, page: Path) -> Clips:
        """None yet. Refuses to go on if somebody else's files are where the clips belong."""
        directory = page.with_name(f"{page.stem}_clips")
        note = directory / _NOTE_FILE
        is_ours = note.is_file() and note.read_bytes().startswith(_NOTE.partition(",")[0].encode())
        is_empty = directory.is_dir() and not any(directory.iterdir())
        if directory.exists() and not (is_ours or is_empty):
            raise TrisynthError(f"{directory}: exists, and trisynth did not write it. Choose another --out.")
        return cls(directory)

    def add(self, samples: np.ndarray, rate: int) -> str:
        """Keep a clip, (samples,) on the scale of 16-bit integers. Returns its URL from the page."""
        peak = float(np.abs(samples.astype(np.float32)).max(initial=0))
        return self._add("clip", ".wav", encode_wav(samples * (_PEAK_LEVEL * FULL_SCALE / max(peak, 1.0)), rate))

    def add_script(self, content: object) -> str:
        """Keep a value for lookup.js to load, as a script that sets its own element's `content`. Returns its URL."""
        value = json.dumps(content, separators=(",", ":"))
        return self._add("examples", ".js", f"document.currentScript.content = {value};\n".encode())

    def _add(self, stem: str, suffix: str, content: bytes) -> str:
        # Named for its content, so that no page plays the clip of an earlier one.
        name = f"{stem}-{hashlib.sha256(content).hexdigest()[:12]}{suffix}"
        self.files[name] = content
        return quote(bytes(Path(self.directory.name, name)))

    def write(self) -> None:
        """Write the clips in place of any earlier ones."""
        for earlier in (*self.directory.glob("clip-*.wav"), *self.directory.glob("examples-*.js")):
            earlier.unlink()
        if not self.files:
            return
        self.directory.mkdir(exist_ok=True)
        (self.directory / _NOTE_FILE).write_text(_NOTE, "utf-8")
        for name, content in self.files.items():
            (self.directory / name).write_bytes(content)
