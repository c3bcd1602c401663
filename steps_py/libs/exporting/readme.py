"""The README of a recogniser dir, for somebody who is handed it and knows nothing of its training."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from steps_py.libs.scoring.errors import Errors
from steps_py.libs.scoring.scores import Score, Tuning
from steps_py.libs.transcribing import recogniser_dir as layout
from utils_py import __version__
from utils_py.data.datadir import DataDir
from utils_py.errors import printable
from utils_py.feat.config import FeatureConfig
from utils_py.feat.encoder.joining import PLUS
from utils_py.feat.stored import num_frames
from utils_py.io.textfile import write_lines

HOW_TO_RUN = "## How to run it"
# By how their names on the hub start, as their model cards give them.
_ENCODER_LICENCES = {"openai/whisper-": "Apache 2.0", "facebook/w2v-bert-2.0": "MIT"}
_SHOWN_WORDS = 8
_SHOWN_LETTERS = 80
_MARKDOWN_SIGN = re.compile(r"[\\`*_<>\[\]&|~#!:]")


@dataclass(frozen=True)
class Readme:
    # Its name, or else empty.
    language: str
    train: DataDir
    config: FeatureConfig
    tuning: Tuning
    score: Score | None

    def write(self, directory: Path) -> None:
        """The rest of the dir has to be there."""
        title = f"# A speech recogniser for {_as_text(self.language)}" if self.language else "# A speech recogniser"
        paragraphs = [
            *(title, f"It was made with trisynth {__version__}. Its transcripts are drafts, without punctuation."),
            *("## Language and speech", self._language(), self._speech()),
            *("## Errors", self._errors()),
            *("## Licences", "\n".join(self._licences(directory))),
            *(HOW_TO_RUN, *_instructions(directory)),
        ]
        write_lines(directory / layout.README, ["\n\n".join(paragraphs)])

    def _language(self) -> str:
        words = Counter(word for text in self.train.tables.get("text", {}).values() for word in text.split())
        letters = Counter("".join(words.elements()))
        name = f"The language is {_as_text(self.language)}." if self.language else "The language was not named."
        if not words:
            return name
        commonest = ", ".join(word for word, _ in words.most_common(_SHOWN_WORDS))
        alphabet = " ".join(sorted(letter for letter, _ in letters.most_common(_SHOWN_LETTERS)))
        return f"{name} Its commonest words are: {_as_text(commonest)}. It is written with: {_as_text(alphabet)}"

    def _speech(self) -> str:
        frames = sum(num_frames(self.train, utterance) for utterance in self.train.utterances)
        return (
            f"It learnt from {frames * self.config.seconds_per_frame / 60:.1f} transcribed minutes of "
            f"{len(self.train.spk2utt)} speaker(s) or groups of like voices, at {self.config.rate} Hz. "
            "Expect more errors with other speakers, microphones and topics."
        )

    def _errors(self) -> str:
        if self.score:
            rates = _rates(self.score.test, self.score.characters, self.score.unit)
            return f"On {len(self.score.test.by_utterance)} test utterances that it had not learnt from, {rates}."
        rates = _rates(self.tuning.dev, self.tuning.characters, self.tuning.unit)
        return (
            f"On {len(self.tuning.dev.by_utterance)} dev utterances, {rates}. "
            "Its settings were chosen on those, so new speech will have somewhat more errors."
        )

    def _licences(self, directory: Path) -> Iterator[str]:
        yield "- It was learnt from its maker's recordings and texts, whose terms apply. Ask before you pass it on."
        names = ", and the speakers' names and mean voices" if (directory / layout.VOICES_FILE).is_file() else ""
        yield f"- It holds the words and word sequences of those texts{names}. It holds no audio."
        for name in self.config["encoder"].split(PLUS) if self.config.kind == "encoder" else ():
            known = (licence for start, licence in _ENCODER_LICENCES.items() if name.startswith(start))
            source = "an encoder from its maker's disk" if name == layout.ENCODER_DIR else _as_text(name)
            yield f"- It holds the first layers of {source}, whose licence is: {next(known, 'see its model card')}."
        if (directory / layout.VAD_FILE).is_file():
            yield "- Speech is found by the Silero Team's voice detector, under the MIT licence."


def _rates(units: Errors, characters: Errors | None, unit: str) -> str:
    of_characters = f"{characters.rate:.1f}% of the characters and " if characters else ""
    return f"{of_characters}{units.rate:.1f}% of the {unit}s were wrong"


def _instructions(directory: Path) -> Iterator[str]:
    is_light = all((directory / name).is_file() for name in (layout.ONNX_NETWORK_FILE, layout.VAD_FILE))
    install = "./light" if is_light else '".[label]"'
    yield "In a copy of trisynth's source, with the path of this folder in place of RECOGNISER:"
    yield f"    pip install {install}\n    trisynth transcribe --format eaf,srt RECOGNISER story.mp3"
    needs = "" if is_light else " A model that only Kaldi can decode needs Kaldi too."
    yield f"That prints the words, and writes story.eaf for ELAN and story.srt. It needs no network.{needs}"
    yield "You may edit this page. If any other file here changes, trisynth refuses the folder."


def _as_text(text: str) -> str:
    return _MARKDOWN_SIGN.sub(r"\\\g<0>", printable(text))
