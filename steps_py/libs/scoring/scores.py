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
    path = directory / f"{kind}.json"
    require_files(directory, [path.name], f"Expected a dir from trisynth {command}: run that first.")
    try:
        yield read_json(path, f"trisynth-{kind}", _VERSION)
    except (LookupError, TypeError, ValueError, AttributeError):
        raise TrisynthError(f"{path}: damaged. Run trisynth {command} again.") from None


def _errors(found: dict[str, Any]) -> Errors:
    return Errors({utterance: [int(row[column]) for column in range(4)] for utterance, row in found.items()})


@dataclass(frozen=True)
class Tuning:
    unit: str
    lm_weight: float
    dev: Errors

    @classmethod
    def search(cls, recogniser: Recogniser, dev: DataDir, wanted: Transcripts, unit: str) -> Tuning:
        tried = tune_lm_weight(recogniser, dev, wanted, unit)
        weight = min(tried, key=lambda weight: tried[weight].rate)
        return cls(unit, weight, tried[weight])

    def write(self, directory: Path) -> None:
        head = {"unit": self.unit, "lm_weight": self.lm_weight, "dev_rate": self.dev.rate}
        write_json(directory / "tuning.json", "trisynth-tuning", _VERSION, head | {"dev": self.dev.by_utterance})

    @classmethod
    def read(cls, directory: Path) -> Tuning:
        with _reading(directory, "tuning", "tune") as found:
            return cls(str(found["unit"]), float(found["lm_weight"]), _errors(found["dev"]))


@dataclass(frozen=True)
class Score:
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
        with _reading(directory, "score", "score") as found:
            return cls(
                str(found["model"]),
                str(found["arm"]),
                str(found["unit"]),
                float(found["lm_weight"]),
                _errors(found["dev"]),
                _errors(found["test"]),
                int(found["seed"]),
                {name: (int(total), int(wrong)) for name, (total, wrong) in found["by_context"].items()},
            )
