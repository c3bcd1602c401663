"""tuning.json and score.json: one system's errors on dev, and on test."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from steps_py.libs.engine.protocol import Recogniser, Transcripts
from steps_py.libs.scoring.errors import Errors, tune_lm_weight
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError, require_files
from utils_py.io.textfile import read_json, write_json

_VERSION = 1


@contextmanager
def _reading(directory: Path, kind: str, command: str) -> Iterator[dict[str, Any]]:
    """The content of <kind>.json. Whatever goes wrong in taking it apart means that the file is damaged."""
    path = directory / f"{kind}.json"
    require_files(directory, [path.name], f"Expected a dir from trisynth {command}: run that first.")
    try:
        yield read_json(path, f"trisynth-{kind}", _VERSION)
    except (LookupError, TypeError, ValueError, OverflowError, AttributeError):
        raise TrisynthError(f"{path}: damaged. Run trisynth {command} again.") from None


def _errors(document: dict[str, Any]) -> Errors:
    return Errors({utterance: [int(row[column]) for column in range(4)] for utterance, row in document.items()})


@dataclass(frozen=True)
class Tuning:
    """The language-model weight that did best on dev, and the errors at that weight."""

    # phone or word.
    unit: str
    lm_weight: float
    dev: Errors

    @classmethod
    def search(cls, recogniser: Recogniser, dev: DataDir, references: Transcripts, unit: str) -> Tuning:
        tried = tune_lm_weight(recogniser, dev, references, unit)
        weight = min(tried, key=lambda weight: tried[weight].rate)
        return cls(unit, weight, tried[weight])

    def write(self, directory: Path) -> None:
        head = {"unit": self.unit, "lm_weight": self.lm_weight, "dev_rate": self.dev.rate}
        write_json(directory / "tuning.json", "trisynth-tuning", _VERSION, head | {"dev": self.dev.by_utterance})

    @classmethod
    def read(cls, directory: Path) -> Tuning:
        with _reading(directory, "tuning", "tune") as document:
            return cls(str(document["unit"]), float(document["lm_weight"]), _errors(document["dev"]))


@dataclass(frozen=True)
class Score:
    """One trained model's errors on dev and on test. `model` and `arm` are its labels in a table of results."""

    model: str
    arm: str
    unit: str
    lm_weight: float
    dev: Errors
    test: Errors
    seed: int = 0
    # For unseen, rare and frequent triphones: their number in the test references, and their errors.
    by_context: dict[str, tuple[int, int]] = field(default_factory=dict)

    def write(self, directory: Path) -> None:
        head = {"model": self.model, "arm": self.arm, "seed": self.seed, "unit": self.unit, "lm_weight": self.lm_weight}
        rates = {"dev_rate": self.dev.rate, "test_rate": self.test.rate, "by_context": self.by_context}
        counts = {"dev": self.dev.by_utterance, "test": self.test.by_utterance}
        write_json(directory / "score.json", "trisynth-score", _VERSION, head | rates | counts)

    @classmethod
    def read(cls, directory: Path) -> Score:
        with _reading(directory, "score", "score") as document:
            return cls(
                str(document["model"]),
                str(document["arm"]),
                str(document["unit"]),
                float(document["lm_weight"]),
                _errors(document["dev"]),
                _errors(document["test"]),
                int(document["seed"]),
                {name: (int(total), int(wrong)) for name, (total, wrong) in document["by_context"].items()},
            )
