"""names.json: how the user writes the speakers' names, and the words that always have a capital."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from pathlib import Path

from utils_py.errors import TrisynthError
from utils_py.io.textfile import read_json, write_json

NAMES_FILE = "names.json"
_FORMAT = "trisynth-names"
_VERSION = 1


@dataclass(frozen=True)
class Names:
    # By their ids in utt2spk. A speaker who was not named is not among them.
    speakers: dict[str, str] = field(default_factory=dict)
    # By their forms in `text`.
    capitals: dict[str, str] = field(default_factory=dict)

    def write(self, path: Path) -> None:
        write_json(path, _FORMAT, _VERSION, asdict(self))

    @classmethod
    def read(cls, path: Path) -> Names:
        document = read_json(path, _FORMAT, _VERSION)
        try:
            return cls(*({key: str(name) for key, name in document[part].items()} for part in ("speakers", "capitals")))
        except (LookupError, AttributeError):
            raise TrisynthError(f"{path}: damaged. Run the step that made its dir again.") from None
