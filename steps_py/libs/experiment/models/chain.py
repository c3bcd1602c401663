"""Kaldi's chain model, as a model of a comparison."""

from __future__ import annotations

from steps_py.libs.engine.protocol import SYNTHETIC_SHARE
from steps_py.libs.experiment.arms import Arm
from steps_py.libs.experiment.models.protocol import Model
from steps_py.libs.experiment.settings import StudyOptions
from steps_py.libs.experiment.steps import Settings


class Chain(Model):
    title = "chain model"
    command = "train-chain"
    stage = "nnet"
    option_file = "chain"

    def engine(self, options: StudyOptions) -> str:
        return "kaldi"

    def takes_seed(self, options: StudyOptions) -> bool:
        return True

    def prefers_hires(self, options: StudyOptions) -> bool:
        return True

    def training_settings(self, arm: Arm, options: StudyOptions) -> Settings:
        settings = {"updates": options.training.updates, **arm.settings_for(self.command)}
        if options.for_vosk:
            settings["online_cmvn"] = True
        if "light" in arm:
            settings["synthetic_share"] = SYNTHETIC_SHARE / 2
        if "specaugment" in arm:
            settings["specaugment"] = True
        return settings
