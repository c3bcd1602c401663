"""overlap.json: how much remove-overlap left out of each of its inputs."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from utils_py.errors import TrisynthError
from utils_py.io.textfile import read_json, write_json

_FILE = "overlap.json"
_FORMAT = "trisynth-overlap"
_VERSION = 1

# Where remove-overlap writes a file or a dir for an input, the key is its name.
_SENTENCES = {
    "dev": "{count} of the {total} dev utterances overlap test, and are left out.",
    "new dev": "So a new dev set is held out, with {count} of the {total} training utterances.",
    "train": "{count} of the {total} training utterances overlap dev or test, and are left out.",
    "more": "{count} of the {total} further utterances overlap dev or test, and are left out.",
    "labelled": "{count} of the {total} labelled utterances overlap dev or test, and are left out.",
    "transcripts": "{count} of the {total} training transcripts repeat a sentence of dev or test. "
    "Their speech is trained on, but the language models of the scores do not count those words.",
    "sentences.txt": "{count} of the {total} words of the target text are sentences of dev or test, and are left out.",
    "arpa": "The ARPA file was counted from the sentences of dev or test, so the scores use a trigram of our own.",
}


@dataclass(frozen=True)
class Overlap:
    """For each input that was given, how many of its utterances or words were left out, and how many it had."""

    counts: dict[str, tuple[int, int]]

    def __contains__(self, name: str) -> bool:
        return name in self.counts and self.counts[name][0] > 0

    def sentences(self) -> list[str]:
        """For the log and the report. There are none if nothing overlaps."""
        found = (name for name in _SENTENCES if name in self)
        return [_SENTENCES[name].format(count=self.counts[name][0], total=self.counts[name][1]) for name in found]

    def write(self, directory: Path) -> None:
        write_json(directory / _FILE, _FORMAT, _VERSION, {"left_out": self.counts})

    @classmethod
    def read(cls, directory: Path) -> Overlap:
        """Nothing overlaps as long as the dir has not been made."""
        path = directory / _FILE
        try:
            counts = read_json(path, _FORMAT, _VERSION)["left_out"] if path.is_file() else {}
            return cls({name: (int(count), int(total)) for name, (count, total) in counts.items()})
        except (LookupError, TypeError, ValueError, AttributeError):
            raise TrisynthError(f"{path}: damaged. Run the step that made it again.") from None
