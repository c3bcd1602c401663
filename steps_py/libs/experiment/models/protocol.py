"""What a comparison needs to know of a model."""

from __future__ import annotations

from abc import ABC, abstractmethod

from steps_py.libs.experiment.arms import Arm
from steps_py.libs.experiment.settings import StudyOptions
from steps_py.libs.experiment.steps import Settings

SPECAUGMENT_OBSTACLE = "SpecAugment is for chain models and the embedded networks"


class Model(ABC):
    """A way to train a recogniser on an arm. The engine that trains it also tunes and scores it."""

    # Its name within a sentence of the report, as in "the CTC model".
    title: str
    # The command that trains it. That takes <data> <lang> <ali-dir> <out-model>, --engine and --seed.
    command: str
    # The stage of the recipe that trains it, gmm or nnet.
    stage: str
    # The file in --conf that goes to the command, without its ending.
    option_file: str

    def engine(self, options: StudyOptions) -> str:
        """kaldi or embedded."""
        return options.engine.name

    def takes_seed(self, options: StudyOptions) -> bool:
        """Whether another seed gives another model. Most of Kaldi's scripts take none."""
        return self.engine(options) == "embedded"

    def prefers_hires(self, options: StudyOptions) -> bool:
        """Whether it should see 40 cepstra, where those can be computed."""
        return False

    def obstacle(self, arm: Arm, options: StudyOptions) -> str | None:
        """Why it cannot be trained on this arm, if it cannot."""
        return None

    @abstractmethod
    def training_settings(self, arm: Arm, options: StudyOptions) -> Settings:
        """The command's settings for this arm. Under "config" may stand further option files."""
