"""What a comparison needs to know of a model."""

from __future__ import annotations

from typing import Protocol

from steps_py.libs.experiment.arms import Arm
from steps_py.libs.experiment.settings import StudyOptions
from steps_py.libs.experiment.steps import Settings

SPECAUGMENT_OBSTACLE = "SpecAugment is for chain models and the embedded networks"


class Model(Protocol):
    """A way to train a recogniser on an arm. The engine that trains it also tunes and scores it."""

    @property
    def title(self) -> str:
        """Its name within a sentence of the report, as in "the CTC model"."""

    @property
    def command(self) -> str:
        """The command that trains it. That takes <data> <lang> <ali-dir> <out-model>, --engine and --seed."""

    @property
    def stage(self) -> str:
        """The stage of run.sh that trains it, gmm or nnet."""

    @property
    def option_file(self) -> str:
        """The file in --conf that goes to the command, without its ending."""

    def engine(self, options: StudyOptions) -> str:
        """kaldi or embedded."""

    def takes_seed(self, options: StudyOptions) -> bool:
        """Whether another seed gives another model. Most of Kaldi's scripts take none."""

    def prefers_hires(self, options: StudyOptions) -> bool:
        """Whether it should see 40 cepstra, where those can be computed."""

    def obstacle(self, arm: Arm, options: StudyOptions) -> str | None:
        """Why it cannot be trained on this arm, if it cannot."""

    def training_settings(self, arm: Arm, options: StudyOptions) -> Settings:
        """The command's settings for this arm. Under "config" may stand further option files."""
