"""The outputs in a work dir, found by their records."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from steps_py.commands import load_command
from steps_py.libs.hmm.screening import real_speech
from steps_py.libs.synthesis.generators.table import DEFAULT_GENERATOR
from utils_py.ali.aligned import AlignedCorpus, Segmentation
from utils_py.ali.timed import read_ctm
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError, require_files
from utils_py.runtime.options import specs
from utils_py.runtime.privacy import path_in_work_dir
from utils_py.runtime.records import RECORD, Record

# Where in a work dir the outputs are looked for.
_OUTPUT_PATTERNS = ("data/*", "data/*/*", "exp/*", "exp/*/*")


@dataclass(frozen=True)
class RecordedDir:
    """A dir that trisynth made, with the record of how."""

    path: Path
    record: Record

    def input(self, name: str) -> Path | None:
        """The file or dir that its command was given as this argument or option, if any."""
        return self.record.input(self.path, name)

    def required_input(self, name: str) -> Path:
        """As input(), for an argument that the command cannot run without."""
        path = self.input(name)
        if path is None:
            raise TrisynthError(f"{self.path / RECORD}: damaged. Run the step that made the dir again.")
        return path

    @property
    def is_side_output(self) -> bool:
        """Whether these are alignments that were written beside a data dir."""
        return self.record.output == "out-ali" and self.record.command != "align"

    @cached_property
    def data(self) -> DataDir:
        """The dir itself, if it is a data dir."""
        return DataDir.read(self.path, need=["feats.scp", "text"])

    @cached_property
    def source(self) -> AlignedCorpus:
        """The real speech behind a synthetic dir or a trajectory model."""
        data = self.required_input("data")
        lang = self.required_input("lang")
        ali_dir = self.required_input("ali-dir")
        return real_speech(AlignedCorpus.open(data, lang, ali_dir, self.input("feat-config"), any_features=True))

    def synthetic_segmentations(self) -> dict[str, Segmentation]:
        """The phones of each synthetic utterance of a data dir, as they were generated."""
        frame_seconds = self.source.config.seconds_per_frame
        tracks = read_ctm(self.path / "phones.ctm")
        segmentations = {}
        for utterance in sorted(self.data.synthetic & tracks.keys()):
            intervals = tracks[utterance].intervals
            phones = tuple(interval.label for interval in intervals)
            lengths = [round((interval.end - interval.start) / frame_seconds) for interval in intervals]
            segmentations[utterance] = Segmentation(phones, np.array(lengths))
        return segmentations


def _recorded_dirs(root: Path) -> list[Path]:
    """Those nearest to the root first. Hidden dirs are under construction, or backups, and are left out."""
    dirs = []
    for pattern in _OUTPUT_PATTERNS:
        for record_file in root.glob(f"{pattern}/{RECORD}"):
            if not any(part.startswith(".") for part in record_file.relative_to(root).parts):
                dirs.append(record_file.parent)
    return sorted(dirs, key=lambda path: (len(path.parts), path))


@dataclass(frozen=True)
class Work:
    """A work dir, and the dirs that trisynth made in it. All paths are absolute."""

    path: Path
    outputs: dict[Path, RecordedDir]

    @classmethod
    def read(cls, path: Path) -> Work:
        """Reads the records alone. The dirs' other files are opened when a section asks for them."""
        require_files(path, [], "Expected the --work dir of run.sh: check the path.")
        root = path.resolve()
        dirs = _recorded_dirs(root)
        if not dirs:
            raise TrisynthError(
                f"{path}: has nothing that trisynth made in data/ or exp/. Pass the --work dir of run.sh."
            )
        return cls(root, {directory: RecordedDir(directory, Record.read(directory)) for directory in dirs})

    def name(self, output: RecordedDir) -> str:
        """Its path within the work dir."""
        return output.path.relative_to(self.path).as_posix()

    def paths_to_show(self, output: RecordedDir) -> dict[str, str]:
        """Each path among the settings of a dir, and its form for the page: from the work dir, or OUTSIDE."""
        record = output.record
        try:
            kinds = {spec.name: spec.kind for spec in specs(load_command(record.command).Args)}
        except TrisynthError:
            kinds = {}
        shown = {}
        for name, setting in record.settings.items():
            for value in setting if isinstance(setting, list) else [setting]:
                # The text of an option that we do not know may be a path too, and an encoder's name may be its dir.
                if isinstance(value, str) and (kinds.get(name, Path) is Path or value.startswith(("/", "../", "~"))):
                    shown[value] = path_in_work_dir(output.path / record.workdir / value, self.path)
        return shown

    def made_by(self, *commands: str) -> list[RecordedDir]:
        """The main output of each run of these commands."""
        outputs = self.outputs.values()
        return [output for output in outputs if output.record.command in commands and not output.is_side_output]

    @cached_property
    def synthetic(self) -> dict[str, RecordedDir]:
        """For each generator, its data dir with the plainest name. The default generator comes first."""
        outputs = self.made_by("synthesise", "augment")
        outputs.sort(key=lambda output: (len(output.path.parts), len(output.path.name)))
        by_generator: dict[str, RecordedDir] = {}
        for output in outputs:
            by_generator.setdefault(str(output.record.settings.get("generator")), output)
        generators = sorted(by_generator, key=lambda generator: generator != DEFAULT_GENERATOR)
        return {generator: by_generator[generator] for generator in generators}

    def training_data(self, score: RecordedDir) -> Path | None:
        """The data dir that the model behind a score dir was trained on, if that model is in the work dir."""
        model = self.outputs.get(score.required_input("model-dir"))
        return model.input("data") if model else None
