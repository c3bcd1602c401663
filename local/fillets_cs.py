"""Prepare the Czech dialogue of the game Fish Fillets NG: a dir with sound/ and script/. Letters serve as phones."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from local.corpus import Args, Utterance, training_vocabulary, vocabulary, write_dict, write_splits
from steps_py.driver import Outputs
from utils_py.errors import require_files
from utils_py.io.textfile import read_lines
from utils_py.lang.lexicon import Entry

# A line's name and font, its English text, and then its Czech text.
_LINE = re.compile(r'dialogId\("([^"]+)",\s*"(\w*)",\s*[^\n]*\n\s*dialogStr\(\s*"([^\n]*)"\)')
# The font tells the two fish apart: the small one is played by a woman, and the big one by a man.
_SPEAKERS = {"font_small": "m", "font_big": "v"}


@dataclass(frozen=True)
class Line:
    """A line of dialogue. Its name is <level>-<line>, and only the two fish have a speaker."""

    name: str
    speaker: str | None
    text: str
    audio: Path

    @property
    def utterance(self) -> str:
        return f"{self.speaker}-{self.name}"

    @property
    def words(self) -> list[str]:
        return re.findall(r"[^\W\d_]+", self.text.lower())


def read_dialogue(directory: Path) -> Iterator[Line]:
    for folder in ("script", "sound"):
        require_files(directory / folder, [], "Expected the dir fillets-ng, with script/ and sound/, as --corpus.")
    for script in sorted(directory.glob("script/*/dialogs_cs.lua")):
        level = script.parent.name
        for name, font, text in _LINE.findall("\n".join(line for _, line in read_lines(script))):
            yield Line(f"{level}-{name}", _SPEAKERS.get(font), text, directory / "sound" / level / "cs" / f"{name}.ogg")


def build(args: Args, outputs: Outputs) -> None:
    lines = read_dialogue(args.corpus)
    corpus = {line.utterance: Utterance(line.speaker, line.words, line.audio) for line in lines if line.speaker}
    out = outputs["out-dir"]
    dirs = write_splits(args, corpus, out)
    write_dict(_spelt_out(training_vocabulary(args, dirs)), _spelt_out(vocabulary(dirs.values())), out)


def _spelt_out(words: Iterable[str]) -> list[Entry]:
    return [Entry(word, tuple(word)) for word in sorted(words) if word.isalpha()]
