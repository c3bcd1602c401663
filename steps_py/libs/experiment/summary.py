"""exp/summary.json: what a run on recordings came to. The report opens with it, and the next run reads it."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import NamedTuple

from steps_py.libs.scoring.errors import Errors
from utils_py.errors import TrisynthError
from utils_py.io.textfile import read_json
from utils_py.runtime.outputs import replace_json

SUMMARY_FILE = "exp/summary.json"
_FORMAT = "trisynth-summary"
_VERSION = 1


class Untranscribed(NamedTuple):
    """A recording, the minutes of it that lack a transcript, and the recogniser's mean confidence there, if known."""

    recording: str
    minutes: float
    confidence: float | None


@dataclass(frozen=True)
class Summary:
    """The paths lead from the work dir."""

    # How much will need correcting, what helped, and what to do next.
    lines: list[str]
    # The recogniser's errors in characters, as an Errors has them. The keys go by the transcripts, and not by ids.
    test_errors: dict[str, list[int]]
    score_dir: str
    doubts_file: str
    # Those most worth correcting come first.
    untranscribed: list[Untranscribed]

    @property
    def errors(self) -> Errors:
        return Errors(self.test_errors)

    def write(self, work: Path) -> None:
        replace_json(work / SUMMARY_FILE, _FORMAT, _VERSION, asdict(self))

    @classmethod
    def read(cls, work: Path) -> Summary | None:
        """None unless a run on recordings has finished there."""
        path = work / SUMMARY_FILE
        if not path.is_file():
            return None
        document = read_json(path, _FORMAT, _VERSION)
        try:
            return cls(
                [str(document["lines"][number]) for number in range(3)],
                {key: [int(row[column]) for column in range(4)] for key, row in document["test_errors"].items()},
                str(document["score_dir"]),
                str(document["doubts_file"]),
                [
                    Untranscribed(str(name), float(minutes), sure and float(sure))
                    for name, minutes, sure in document["untranscribed"]
                ],
            )
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
            raise TrisynthError(f"{path}: damaged. Delete it, and run trisynth train again.") from None
