"""The real speech that a comparison starts from, and the work dir that its steps fill."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from steps_py.libs.experiment.option_files import StatedOptions
from steps_py.libs.experiment.settings import StudyOptions
from steps_py.libs.experiment.steps import Target, step
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips, require_files
from utils_py.feat.config import FeatureConfig, encoder_config
from utils_py.feat.durations import utterance_duration
from utils_py.feat.identify import identify


class AlignedData(NamedTuple):
    """A data dir, and its alignment dir."""

    data: Target
    ali: Target


@dataclass(frozen=True)
class WorkDir:
    """Methods here only describe steps. A Scheduler runs them."""

    path: Path
    train: Target
    lang: Target
    ali: Target
    options: StudyOptions
    # Further real speech, for the arm more.
    more: Path | None = None
    # What language models count in place of the training set's text, if that repeats sentences of dev or test.
    transcripts: Target | None = None
    # As TrainingSettings.under() takes them.
    fixed: frozenset[str] | None = None
    # The speech of its arms, as a multiple of the training set. The GMMs grow with it.
    growth: float = 1.0

    def data(self, name: str) -> Path:
        return self.path / "data" / name

    def exp(self, name: str) -> Path:
        return self.path / "exp" / name

    @cached_property
    def can_recompute_features(self) -> bool:
        """Whether features like those of the training set can be computed from its audio."""
        return self._has_usable_audio and not self._config.extra_columns

    @property
    def hires_obstacle(self) -> str | None:
        """Why the networks see the training set's own features, and not 40 cepstra, if they do."""
        if self.has_encoder_features or self._config.spectral_dim >= self._config.hires().dim:
            return "those have a high resolution already"
        if not self._has_usable_audio:
            return "40 cepstra need audio, and the frames of raw MFCCs or filterbanks without VTLN"
        return None if self.options.training.hires else "--hires is false, or dev or test has no audio"

    @cached_property
    def _has_usable_audio(self) -> bool:
        tables = DataDir.read(self.train.path, need=["feats.scp", "text"]).tables
        return "wav.scp" in tables and not ({"spk2warp", "utt2warp"} & tables.keys() or self.has_opaque_features)

    @property
    def has_opaque_features(self) -> bool:
        return not self._config.type.can_compute

    @cached_property
    def _config(self) -> FeatureConfig:
        return identify(DataDir.read(self.train.path, need=["feats.scp"]).usable(Skips())).config

    @cached_property
    def has_encoder_features(self) -> bool:
        return encoder_config(self.train.path) is not None

    @cached_property
    def with_labelled_speech(self) -> WorkDir:
        """The same dir for the arms that have --labelled: with its lang dir, and with larger GMMs."""
        labelled = self.options.labelled
        assert labelled is not None
        require_files(labelled, ["lang/words.txt"], "Expected a data dir from trisynth label as --labelled.")
        ratio = 1 + seconds_of(labelled) / seconds_of(self.train.path)
        return replace(self, lang=Target(labelled / "lang"), growth=ratio)

    def option_files(self, name: str) -> list[Path]:
        """<name>.conf, and over it, for an encoder's features, encoder/<name>.conf."""
        for_encoder = self.options.option_file(f"encoder/{name}") if self.has_encoder_features else []
        return self.options.option_file(name) + for_encoder

    def stated(self, name: str) -> StatedOptions:
        """What the files of option_files() state."""
        return StatedOptions.read(self.option_files(name))

    def options_for(self, option_file: str) -> StudyOptions:
        """The options, with the sizes of the model that has this option file."""
        training = self.options.training.under(self.stated(option_file), self.fixed)
        return replace(self.options, training=training.grown(self.growth))

    def features(self, source: Target, name: str) -> Target:
        """data/<name>: the source's audio, with features like the training set's."""
        return step("features", self.data(name), "make-feats", source, like=self.train)

    def hires_features(self, source: Target, name: str, stage: str = "features") -> Target:
        """data/<name>_hires: the source's audio, with 40 cepstra in the training set's frames."""
        return step(stage, self.data(f"{name}_hires"), "make-feats", source, like=self.train, hires=True)

    def aligned(
        self, stage: str, name: str, command: str, /, *inputs: Target | tuple[Target, ...], **settings: Any
    ) -> AlignedData:
        """data/<name> and exp/<name>_ali, from a command that writes both."""
        ali_dir = self.exp(f"{name}_ali")
        data = step(stage, self.data(name), command, *inputs, out_ali=ali_dir, **settings)
        return AlignedData(data, data.twin(ali_dir))

    def realigned(self, data: Target, gmm: Target, name: str) -> AlignedData:
        """The data with exp/<name>, its alignments by this GMM."""
        ali = step("fit", self.exp(name), "align", data, self.lang, gmm, engine=self.options.engine.name)
        return AlignedData(data, ali)


def seconds_of(data_dir: Path) -> float:
    """The length of all the speech in a data dir."""
    data = DataDir.read(data_dir)
    return sum(utterance_duration(data, utterance, None) for utterance in data.utterances)
