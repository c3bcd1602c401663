"""The hybrid and the CTC network, as models of a comparison."""

from __future__ import annotations

from dataclasses import dataclass

from steps_py.libs.engine.protocol import QUICK_SHARE, SYNTHETIC_SHARE, NnetOptions
from steps_py.libs.experiment.arms import Arm
from steps_py.libs.experiment.ingredients import SYNTHETIC_KINDS
from steps_py.libs.experiment.models.protocol import SPECAUGMENT_OBSTACLE, Model
from steps_py.libs.experiment.settings import StudyOptions, for_engine
from steps_py.libs.experiment.steps import Settings

# These hold where there is no specaugment.conf.
_USUAL_MASKS = {"frequency_mask": 3, "time_mask": 3}


@dataclass
class NeuralModel(Model):
    title: str
    # As train-nnet takes it: hybrid or ctc.
    objective: str
    command = "train-nnet"
    stage = "nnet"
    option_file = "nnet"

    def engine(self, options: StudyOptions) -> str:
        """Kaldi's nnet2 has no CTC."""
        return "embedded" if self.objective == "ctc" else options.engine.name

    def prefers_hires(self, options: StudyOptions) -> bool:
        return self.engine(options) == "embedded"

    def obstacle(self, arm: Arm, options: StudyOptions) -> str | None:
        if "specaugment" in arm and self.engine(options) == "kaldi":
            return SPECAUGMENT_OBSTACLE
        if arm.synthetic and not SYNTHETIC_KINDS[arm.synthetic].has_true_transcripts and self.objective == "ctc":
            return "its frames say no words, which CTC needs"
        return None

    def training_settings(self, arm: Arm, options: StudyOptions) -> Settings:
        training = options.training
        settings = {"updates": training.updates, "networks": training.networks, "objective": self.objective}
        settings["frame_subsampling_factor"] = training.frame_subsampling_factor
        settings |= arm.settings_for(self.command)
        if training.quick and self.engine(options) == "embedded":
            settings |= {"updates": max(round(QUICK_SHARE * training.updates), 10), "quick": True}
        if training.word_ends and self.objective == "ctc":
            settings["word_ends"] = True
        if "light" in arm:
            settings["synthetic_share"] = SYNTHETIC_SHARE / 2
        if "specaugment" in arm:
            masks = options.option_file("specaugment")
            settings |= {"config": masks} if masks else _USUAL_MASKS
        if self.objective == "hybrid":
            # One option file serves both networks.
            settings["word_ends"] = False
        return for_engine(self.engine(options), NnetOptions, settings)
