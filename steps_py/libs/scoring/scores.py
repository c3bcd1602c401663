"""tuning.json and score.json: one system's errors on dev, and on test."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from steps_py.libs.decoding.recognition import Setting
from steps_py.libs.engine.protocol import Transcripts
from steps_py.libs.scoring.errors import Errors
from steps_py.libs.scoring.references import References
from utils_py.data.tables import read_table
from utils_py.errors import TrisynthError, require_files
from utils_py.io.textfile import read_json, write_json, write_table
from utils_py.model.modeldir import NETWORK_FILE
from utils_py.runtime.records import RECORD, Record, checksum

_VERSIONS = {"tuning": 3, "score": 2}
# From these versions on, every transcribed utterance is counted.
_FIRST_WHOLE = {"tuning": 3, "score": 2}


@contextmanager
def _reading(directory: Path, kind: str, command: str) -> Iterator[dict[str, Any]]:
    """The content of <kind>.json. Whatever goes wrong in taking it apart means that the file is damaged."""
    path = directory / f"{kind}.json"
    require_files(directory, [path.name], f"Expected a dir from trisynth {command}: run that first.")
    try:
        yield read_json(path, f"trisynth-{kind}", _VERSIONS[kind])
    except (LookupError, TypeError, ValueError, OverflowError, AttributeError):
        raise TrisynthError(f"{path}: damaged. Run trisynth {command} again.") from None


def leaves_utterances_out(directory: Path) -> bool:
    """Whether a dir from tune or score is in an old version, and has rates of only a part of dev or test."""
    if not (directory / "skipped.txt").is_file():
        return False
    kind, command = ("score", "score") if (directory / "score.json").is_file() else ("tuning", "tune")
    with _reading(directory, kind, command) as document:
        return bool(document["version"] < _FIRST_WHOLE[kind])


def _errors(document: dict[str, Any]) -> Errors:
    return Errors({utterance: [int(row[column]) for column in range(4)] for utterance, row in document.items()})


def _dev_characters(document: dict[str, Any]) -> Errors | None:
    return _errors(document["dev_characters"]) if "dev_characters" in document else None


def _setting(document: dict[str, Any]) -> Setting:
    return Setting(float(document["lm_weight"]), float(document.get("penalty", 0)))


@dataclass(frozen=True)
class Tuning:
    """The setting that did best on dev, and the errors there."""

    # phone or word.
    unit: str
    setting: Setting
    dev: Errors
    # The errors that the setting was chosen by, summed over speed copies of dev, if those were decoded.
    steadied: Errors | None = None
    # The errors in characters, if the setting was chosen by those.
    characters: Errors | None = None

    @property
    def for_guard(self) -> Errors:
        return self.steadied or self.characters or self.dev

    def write(self, directory: Path) -> None:
        content = {
            "unit": self.unit,
            **self.setting._asdict(),
            "dev_rate": self.dev.rate,
            "dev": self.dev.by_utterance,
        }
        if self.characters:
            content["dev_characters"] = self.characters.by_utterance
        if self.steadied:
            content |= {"speed_copies": self.steadied.speed_copies, "steadied": self.steadied.by_utterance}
        write_json(directory / "tuning.json", "trisynth-tuning", _VERSIONS["tuning"], content)

    @classmethod
    def read(cls, directory: Path) -> Tuning:
        with _reading(directory, "tuning", "tune") as document:
            dev = _errors(document["dev"])
            characters = _dev_characters(document)
            steadied = None
            if "steadied" in document:
                copies = document["hearings" if document["version"] == 1 else "speed_copies"]
                steadied = Errors(_errors(document["steadied"]).by_utterance, max(int(copies), 1), characters or dev)
            return cls(str(document["unit"]), _setting(document), dev, steadied, characters)

    @classmethod
    def read_for(cls, directory: Path, model_dir: Path) -> Tuning:
        """As read(), but refuses a dir whose record shows that another acoustic model was tuned."""
        tuning = cls.read(directory)
        _require_made_for(directory, model_dir, "tuned", "tune")
        return tuning


@dataclass(frozen=True)
class Score:
    """One trained model's errors on dev and on test. `model` and `arm` are its labels in a table of results."""

    model: str
    arm: str
    unit: str
    setting: Setting
    dev: Errors
    test: Errors
    seed: int = 0
    # For unseen, rare and frequent triphones: their number in the test references, and their errors.
    by_context: dict[str, tuple[int, int]] = field(default_factory=dict)
    # For words, the test errors in characters. They are counted from the transcripts beside score.json.
    characters: Errors | None = None
    # For phones, the share of the test set's running words whose pronunciations were guessed.
    guessed_share: float = 0.0
    # The dev errors in characters, if the setting was chosen by those.
    dev_characters: Errors | None = None

    def write(self, directory: Path) -> None:
        head = {"model": self.model, "arm": self.arm, "seed": self.seed, "unit": self.unit, **self.setting._asdict()}
        rates = {"dev_rate": self.dev.rate, "test_rate": self.test.rate, "by_context": self.by_context}
        counts = {"guessed_share": self.guessed_share, "dev": self.dev.by_utterance, "test": self.test.by_utterance}
        if self.dev_characters:
            counts["dev_characters"] = self.dev_characters.by_utterance
        write_json(directory / "score.json", "trisynth-score", _VERSIONS["score"], head | rates | counts)

    @classmethod
    def read(cls, directory: Path) -> Score:
        with _reading(directory, "score", "score") as document:
            return cls(
                str(document["model"]),
                str(document["arm"]),
                str(document["unit"]),
                _setting(document),
                _errors(document["dev"]),
                _errors(document["test"]),
                int(document["seed"]),
                {name: (int(total), int(wrong)) for name, (total, wrong) in document["by_context"].items()},
                _character_errors(directory) if document["unit"] == "word" else None,
                float(document.get("guessed_share", 0)),
                _dev_characters(document),
            )

    @classmethod
    def read_for(cls, directory: Path, model_dir: Path) -> Score:
        """As read(), but refuses a dir whose record shows that another acoustic model was scored."""
        score = cls.read(directory)
        _require_made_for(directory, model_dir, "scored", "score")
        return score


def _require_made_for(directory: Path, model_dir: Path, verb: str, command: str) -> None:
    weights = [path for path in (model_dir / "final.mdl", model_dir / NETWORK_FILE) if path.is_file()]
    if (directory / RECORD).is_file() and set(map(checksum, weights)) - set(Record.read(directory).inputs.values()):
        raise TrisynthError(
            f"{directory}: was {verb} for another model than {model_dir}. Run trisynth {command} again."
        )


def write_transcripts(path: Path, transcripts: Transcripts) -> None:
    write_table(path, {utterance: " ".join(words) for utterance, words in transcripts.items()})


def write_guesses(directory: Path, *sets: References) -> None:
    """Write guessed.txt, a lexicon of the words whose phones were guessed, if there are any."""
    if guessed := {entry.word: " ".join(entry.phones) for references in sets for entry in references.guessed}:
        write_table(directory / "guessed.txt", guessed)


def read_transcripts(path: Path) -> Transcripts:
    return {utterance: text.split() for utterance, text in read_table(path, "text").items()}


def _character_errors(directory: Path) -> Errors | None:
    paths = (directory / "ref.txt", directory / "hyp.txt")
    return Errors.of_characters(*map(read_transcripts, paths)) if all(map(Path.is_file, paths)) else None
