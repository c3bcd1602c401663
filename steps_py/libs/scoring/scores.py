"""score.json: one system's errors on dev and test."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from steps_py.libs.scoring.errors import Errors
from utils_py.errors import TrisynthError, require_files
from utils_py.textfile import read_json, write_json

_NAME, _FORMAT, _VERSION = "score.json", "trisynth-score", 1


@dataclass(frozen=True)
class Score:
    model: str
    arm: str
    unit: str
    lm_weight: float
    dev: Errors
    test: Errors

    def write(self, directory: Path) -> None:
        head = {"model": self.model, "arm": self.arm, "unit": self.unit, "lm_weight": self.lm_weight}
        rates = {"dev_rate": self.dev.rate, "test_rate": self.test.rate}
        counts = {"dev": self.dev.by_utterance, "test": self.test.by_utterance}
        write_json(directory / _NAME, _FORMAT, _VERSION, head | rates | counts)

    @classmethod
    def read(cls, directory: Path) -> Score:
        require_files(directory, [_NAME], "Expected a dir from trisynth score: run that first.")
        found = read_json(directory / _NAME, _FORMAT, _VERSION)
        try:
            dev, test = (
                Errors({utt: [int(row[column]) for column in range(4)] for utt, row in found[part].items()})
                for part in ("dev", "test")
            )
            return cls(
                str(found["model"]),
                str(found["arm"]),
                str(found["unit"]),
                float(found["lm_weight"]),
                dev,
                test,
            )
        except (LookupError, TypeError, ValueError, AttributeError):
            raise TrisynthError(f"{directory / _NAME}: damaged. Run trisynth score again.") from None
