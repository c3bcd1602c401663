"""The hybrid and the CTC network, as models of a comparison."""

from __future__ import annotations

from dataclasses import dataclass

from steps_py.libs.engine.protocol import QUICK_SHARE, MixOptions
from steps_py.libs.experiment.arms import Arm
from steps_py.libs.experiment.ingredients import SYNTHETIC_KINDS
from steps_py.libs.experiment.models.protocol import SPECAUGMENT_OBSTACLE
from steps_py.libs.experiment.settings import StudyOptions

# These hold where there is no specaugment.conf.
_USUAL_MASKS = ["--frequency-mask=3", "--time-mask=3"]


@dataclass(frozen=True)
class Network:
    title: str
    # As train-nnet takes it: hybrid or ctc.
    objective: str
    command = "train-nnet"
    stage = "nnet"
    option_file = "nnet"

    def engine(self, options: StudyOptions) -> str:
        """Kaldi's nnet2 has no CTC."""
        return "embedded" if self.objective == "ctc" else options.engine.name

    def takes_seed(self, options: StudyOptions) -> bool:
        return self.engine(options) == "embedded"

    def prefers_hires(self, options: StudyOptions) -> bool:
        return self.engine(options) == "embedded"

    def obstacle(self, arm: Arm, options: StudyOptions) -> str | None:
        if "specaugment" in arm and self.engine(options) == "kaldi":
            return SPECAUGMENT_OBSTACLE
        if arm.synthetic and not SYNTHETIC_KINDS[arm.synthetic].has_true_transcripts and self.objective == "ctc":
            return "its frames say no words, which CTC needs"
        return None

    def training_options(self, arm: Arm, options: StudyOptions) -> list[str]:
        length = [f"--updates={options.training.updates}"]
        if options.training.quick and self.engine(options) == "embedded":
            length = [f"--updates={max(round(QUICK_SHARE * options.training.updates), 10)}", "--quick=true"]
        words = [*length, f"--objective={self.objective}", *arm.options_for(self.command)]
        if options.decoding.word_ends and self.objective == "ctc":
            words.append("--word-ends=true")
        if "light" in arm:
            words.append(f"--synthetic-share={MixOptions().synthetic_share / 2}")
        if "specaugment" in arm:
            words += options.option_file("specaugment") or _USUAL_MASKS
        return words
