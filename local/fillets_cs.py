"""Prepare the Czech dialogue of the game Fish Fillets NG: a dir with sound/ and script/. Letters serve as phones."""

from __future__ import annotations

import re
from collections.abc import Iterable

from local.corpus import Args, Utterance, training_vocabulary, vocabulary, write_dict, write_splits
from steps_py.driver import Outputs
from utils_py.errors import require_files
from utils_py.io.textfile import read_lines
from utils_py.lang.lexicon import Entry

# A line's name and font, its English text, and then its Czech text.
_LINE = re.compile(r'dialogId\("([^"]+)",\s*"(\w*)",[^\n]*\n\s*dialogStr\("([^\n]*)"\)')
# The font tells the two fish apart: the small one is played by a woman, and the big one by a man.
_SPEAKERS = {"font_small": "m", "font_big": "v"}


def build(args: Args, outputs: Outputs) -> None:
    for folder in ("script", "sound"):
        require_files(args.corpus / folder, [], "Expected the dir fillets-ng, with script/ and sound/, as --corpus.")
    corpus = {}
    for script in sorted(args.corpus.glob("script/*/dialogs_cs.lua")):
        level = script.parent.name
        for name, font, text in _LINE.findall("\n".join(line for _, line in read_lines(script))):
            if font in _SPEAKERS:
                speaker = _SPEAKERS[font]
                words = re.findall(r"[^\W\d_]+", text.lower())
                audio = args.corpus / "sound" / level / "cs" / f"{name}.ogg"
                corpus[f"{speaker}-{level}-{name}"] = Utterance(speaker, words, audio)
    out = outputs["out-dir"]
    dirs = write_splits(args, corpus, out)
    write_dict(_spelt_out(training_vocabulary(args, dirs)), _spelt_out(vocabulary(dirs.values())), out)


def _spelt_out(words: Iterable[str]) -> list[Entry]:
    return [Entry(word, tuple(word)) for word in sorted(words) if word.isalpha()]
