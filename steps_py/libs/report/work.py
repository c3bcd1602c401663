"""The outputs in a work dir, found by their records."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from utils_py.ali.aligned import AlignedCorpus
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError, require_files
from utils_py.runtime.records import RECORD, Record


@dataclass(frozen=True)
class Recorded:
    path: Path
    record: Record

    def input(self, name: str) -> Path | None:
        """The file or dir that it was given as this argument or option."""
        value = self.record.settings.get(name)
        return Path(os.path.normpath(self.path / self.record.workdir / value)) if isinstance(value, str) else None

    def needed(self, name: str) -> Path:
        if (found := self.input(name)) is None:
            raise TrisynthError(f"{self.path / RECORD}: damaged. Run the step that made the dir again.")
        return found

    @cached_property
    def data(self) -> DataDir:
        return DataDir.read(self.path, need=["feats.scp", "text"])

    @cached_property
    def source(self) -> AlignedCorpus:
        """The real speech behind a synthetic dir."""
        data, lang, ali_dir = map(self.needed, ("data", "lang", "ali-dir"))
        return AlignedCorpus.open(data, lang, ali_dir, self.input("feat-config"))


@dataclass(frozen=True)
class Work:
    path: Path
    outputs: dict[Path, Recorded]

    @classmethod
    def read(cls, path: Path) -> Work:
        require_files(path, [], "Expected the --work dir of run.sh: check the path.")
        root = path.resolve()
        files = [
            file for top in ("data", "exp") for depth in (1, 2) for file in root.glob(f"{top}/{'*/' * depth}{RECORD}")
        ]
        # Hidden dirs are under construction, or backups.
        dirs = [file.parent for file in files if not any(part[0] == "." for part in file.relative_to(root).parts)]
        if not dirs:
            raise TrisynthError(
                f"{path}: has nothing that trisynth made in data/ or exp/. Pass the --work dir of run.sh."
            )
        ordered = sorted(dirs, key=lambda own: (len(own.parts), own))
        return cls(root, {own: Recorded(own, Record.read(own)) for own in ordered})

    def name(self, output: Recorded) -> str:
        return output.path.relative_to(self.path).as_posix()

    def made_by(self, *commands: str) -> list[Recorded]:
        """Alignment dirs that were written beside a data dir are left out."""
        found = (own for own in self.outputs.values() if own.record.command in commands)
        return [own for own in found if own.record.output != "out-ali" or own.record.command == "align"]

    @cached_property
    def synthetic(self) -> dict[str, Recorded]:
        """For each generator, its dir with the plainest name. The default generator comes first."""
        found: dict[str, Recorded] = {}
        for own in sorted(
            self.made_by("synthesise", "augment"), key=lambda own: (len(own.path.parts), len(own.path.name))
        ):
            found.setdefault(str(own.record.settings.get("generator")), own)
        return dict(sorted(found.items(), key=lambda item: item[0] != "splice"))

    def training_data(self, score: Recorded) -> Path | None:
        model = self.outputs.get(score.needed("model-dir"))
        return model.input("data") if model else None
