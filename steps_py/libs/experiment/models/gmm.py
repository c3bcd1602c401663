"""The tied-triphone GMM, as a model of a comparison."""

from __future__ import annotations

from steps_py.libs.engine.protocol import TriOptions
from steps_py.libs.experiment.arms import Arm
from steps_py.libs.experiment.models.protocol import SPECAUGMENT_OBSTACLE, Model
from steps_py.libs.experiment.settings import StudyOptions, for_engine
from steps_py.libs.experiment.steps import Settings


class Gmm(Model):
    title = "GMM"
    command = "train-tri"
    stage = "gmm"
    option_file = "gmm"

    def obstacle(self, arm: Arm, options: StudyOptions) -> str | None:
        return SPECAUGMENT_OBSTACLE if "specaugment" in arm else None

    def training_settings(self, arm: Arm, options: StudyOptions) -> Settings:
        settings = options.training.gmm_settings | arm.settings_for(self.command)
        if "light" in arm and not arm.settings_for(self.command):
            usual = TriOptions()
            settings |= {"tree_share": usual.tree_share / 2, "prior_frames": usual.prior_frames / 2}
        if "tree_share" in settings:
            # The arm's own bounds on its synthetic speech go over an option file's --pool.
            settings["pool"] = False
        return for_engine(self.engine(options), TriOptions, settings)
