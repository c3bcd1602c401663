"""The tied-triphone GMM, as a model of a comparison."""

from __future__ import annotations

from steps_py.libs.engine.protocol import TriOptions
from steps_py.libs.experiment.arms import Arm
from steps_py.libs.experiment.models.protocol import SPECAUGMENT_OBSTACLE
from steps_py.libs.experiment.settings import StudyOptions


class Gmm:
    title = "GMM"
    command = "train-tri"
    stage = "gmm"
    option_file = "gmm"

    def engine(self, options: StudyOptions) -> str:
        return options.engine.name

    def takes_seed(self, options: StudyOptions) -> bool:
        return self.engine(options) == "embedded"

    def prefers_hires(self, options: StudyOptions) -> bool:
        return False

    def obstacle(self, arm: Arm, options: StudyOptions) -> str | None:
        return SPECAUGMENT_OBSTACLE if "specaugment" in arm else None

    def training_options(self, arm: Arm, options: StudyOptions) -> list[str]:
        words = [*options.training.gmm_options, *arm.options_for(self.command)]
        if "light" in arm and not arm.options_for(self.command):
            usual = TriOptions()
            words += [f"--tree-share={usual.tree_share / 2}", f"--prior-frames={usual.prior_frames / 2}"]
        return words
