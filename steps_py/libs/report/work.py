"""The outputs in a work dir, found by their records."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from pathlib import Path

import numpy as np

from steps_py.commands import load_command
from steps_py.libs.hmm.screening import real_speech
from steps_py.libs.synthesis.generators.table import DEFAULT_GENERATOR
from utils_py.ali.aligned import AlignedCorpus, Segmentation
from utils_py.ali.timed import parse_ctm
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError, require_files
from utils_py.feat.config import FeatureConfig, config_candidates
from utils_py.io.lazy import DiskBackedDict
from utils_py.io.textfile import read_lines, split_key
from utils_py.runtime.options import specs
from utils_py.runtime.privacy import path_in_work_dir
from utils_py.runtime.records import RECORD, Record

# Where in a work dir the outputs are looked for.
_OUTPUT_PATTERNS = ("*", "data*/*", "data*/*/*", "exp*/*", "exp*/*/*")
_SYNTHESISING = ("synthesise", "augment", "augment-chain")
# By which output a synthetic dir is: the settings that name its real speech, alignments and feature options.
_SOURCE_SETTINGS = {
    "out-hires": ("hires", "lat-dir", "hires-config"),
    "out-lores": ("lores", "lat-dir", "lores-config"),
}
_USUAL_SOURCE_SETTINGS = ("data", "ali-dir", "feat-config")


@dataclass(frozen=True)
class RecordedDir:
    """A dir that trisynth made, with the record of how."""

    path: Path
    record: Record
    # If it only holds synthetic speech that was made elsewhere, as a subset does: the dir in which that was made.
    made_in: RecordedDir | None = None

    @property
    def maker(self) -> RecordedDir:
        return self.made_in or self

    @property
    def generator(self) -> str:
        return str(self.maker.record.settings.get("generator"))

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
        return self.record.output in ("out-ali", "out-lat-dir") and self.record.command != "align"

    @cached_property
    def data(self) -> DataDir:
        """The dir itself, if it is a data dir."""
        return DataDir.read(self.path, need=["feats.scp", "text"])

    @cached_property
    def source(self) -> AlignedCorpus:
        """The real speech behind a synthetic dir or a trajectory model."""
        if self.made_in:
            return self.made_in.source
        data, ali_dir, config = _SOURCE_SETTINGS.get(self.record.output, _USUAL_SOURCE_SETTINGS)
        inputs = (self.required_input(data), self.required_input("lang"), self.required_input(ali_dir))
        return real_speech(AlignedCorpus.open(*inputs, self.input(config), any_features=True))

    @cached_property
    def config(self) -> FeatureConfig:
        """The options of a synthetic dir's features, which are its source's unless they were computed again."""
        own = config_candidates(self.path) if self.made_in else []
        return FeatureConfig.read(own[0]) if own else self.source.config

    @cached_property
    def synthetic_segmentations(self) -> Mapping[str, Segmentation]:
        """The phones of each utterance of a data dir's generator, as they were generated."""
        frame_seconds = self.config.seconds_per_frame
        origins = self.data.tables.get("utt2origin", {})
        generator = self.generator
        path = self.path / "phones.ctm"
        segmentations = DiskBackedDict[str, Segmentation]()
        for utterance, lines in groupby(read_lines(path), lambda numbered: split_key(numbered[1])[0]):
            if origins.get(utterance) == generator and utterance in self.data.utt2spk:
                intervals = parse_ctm(path, lines)[utterance].intervals
                phones = tuple(interval.label for interval in intervals)
                ends = [round(interval.end / frame_seconds) for interval in intervals]
                segmentations[utterance] = Segmentation(phones, np.diff(ends, prepend=0))
        return segmentations

    def lineage(self, later: tuple[Path, ...] = ()) -> Iterator[RecordedDir]:
        """This data dir, and those that it was taken from, as far back as the dirs in which speech was made.

        later: the dirs that were taken from this one. A dir that was made again may be among its own sources.
        """
        yield self
        if self.record.command in (*_SYNTHESISING, "sample-pseudo"):
            return
        for name in self.record.values("data"):
            path = self.record.locate(self.path, name).resolve()
            if path not in (self.path, *later) and (path / RECORD).is_file():
                yield from RecordedDir(path, Record.read(path)).lineage((self.path, *later))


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
    # For a report on one data dir: that dir. The outputs are then its lineage.
    subject: RecordedDir | None = None

    @classmethod
    def read(cls, path: Path) -> Work:
        """Reads the records alone. The dirs' other files are opened when a section asks for them."""
        remedy = "Pass a recipe's dir, the --work dir of run.sh, or a data dir that trisynth wrote."
        require_files(path, [], remedy)
        root = path.resolve()
        if (root / RECORD).is_file() and (root / "utt2spk").is_file():
            return cls._of_data_dir(RecordedDir(root, Record.read(root)))
        dirs = _recorded_dirs(root)
        if not dirs:
            raise TrisynthError(f"{path}: has nothing that trisynth made below it. {remedy}")
        return cls(root, {directory: RecordedDir(directory, Record.read(directory)) for directory in dirs})

    @classmethod
    def _of_data_dir(cls, subject: RecordedDir) -> Work:
        """The work dir is the one whose data/ or exp/ holds the dir, or else the dir's parent."""
        nearest = subject.path.parents[:2]
        root = next((parent.parent for parent in nearest if parent.name in ("data", "exp")), nearest[0])
        work = cls(root, {output.path: output for output in subject.lineage()}, subject)
        if not work.synthetic and not work.made_by("sample-pseudo"):
            raise TrisynthError(
                f"{subject.path}: has no synthetic speech whose record can be found. "
                "Pass the dir that augment or synthesise wrote, or the recipe's dir."
            )
        return work

    def name(self, output: RecordedDir) -> str:
        """Its path within the work dir."""
        return path_in_work_dir(output.path, self.path)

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
        outputs = self.made_by(*_SYNTHESISING)
        outputs.sort(
            key=lambda output: (output.record.output == "out-lores", len(output.path.parts), len(output.path.name))
        )
        if self.subject and self.subject not in outputs:
            origins = set(self.subject.data.tables.get("utt2origin", {}).values())
            outputs = [replace(self.subject, made_in=output) for output in outputs if output.generator in origins]
        by_generator: dict[str, RecordedDir] = {}
        for output in outputs:
            by_generator.setdefault(output.generator, output)
        generators = sorted(by_generator, key=lambda generator: generator != DEFAULT_GENERATOR)
        return {generator: by_generator[generator] for generator in generators}

    def training_data(self, score: RecordedDir) -> Path | None:
        """The data dir that the model behind a score dir was trained on, if that model is in the work dir."""
        model = self.outputs.get(score.required_input("model-dir"))
        return model.input("data") if model else None
