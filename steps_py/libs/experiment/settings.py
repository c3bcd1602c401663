"""The settings that every arm and every model of a comparison share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

from steps_py.libs.engine.protocol import EMBEDDED_ONLY, USUAL_STRIDE, EngineOptions
from steps_py.libs.experiment.option_files import StatedOptions
from steps_py.libs.experiment.steps import Settings
from utils_py.errors import require_files
from utils_py.runtime.options import group, option, specs

# Four times the speech gets a GMM of two and a half times the size.
_GROWTH_POWER = 2 / 3
_MAX_GROWN_LEAVES = 4000


@dataclass(frozen=True)
class TrainingSettings:
    """How large the models are, and what they see."""

    features: str = option("deltas", "what the GMM sees; sat needs Kaldi", choices=("deltas", "lda-mllt", "sat"))
    leaves: int = option(300, "most tied states of the GMM", minimum=1, maximum=1e5)
    gaussians: int = option(2000, "Gaussians of the GMM", minimum=1, maximum=1e6)
    updates: int = option(4000, "updates of each neural model", minimum=10)
    quick: bool = option(False, "embedded networks get 70% of those, with train-nnet --quick")
    networks: int = option(1, "embedded networks in each model, whose outputs are averaged", minimum=1, maximum=20)
    frame_subsampling_factor: int = option(USUAL_STRIDE, "frames for each of their outputs", minimum=2, maximum=3)
    hires: bool = option(True, "compute 40 cepstra from the audio for chain models and the embedded networks")
    word_ends: bool = option(False, "CTC models also predict where each word ends")

    @property
    def gmm_settings(self) -> Settings:
        return {"features": self.features, "leaves": self.leaves, "gaussians": self.gaussians}

    def under(self, stated: StatedOptions, fixed: frozenset[str] | None) -> TrainingSettings:
        """With what a model's option file states, but for the fields that the command line set.

        fixed: those fields. None stands for all that are not at their default.
        """
        changes = {}
        for spec in specs(TrainingSettings):
            name, value = spec.trail[-1], spec.get(self)
            if value == spec.default if fixed is None else name not in fixed:
                changes[name] = stated.value(spec.name, spec.kind, value)
        return replace(self, **changes)

    def grown(self, ratio: float) -> TrainingSettings:
        """With a GMM for `ratio` times as much speech."""
        factor = min(ratio**_GROWTH_POWER, max(_MAX_GROWN_LEAVES / self.leaves, 1))
        return replace(self, leaves=round(factor * self.leaves), gaussians=round(factor * self.gaussians))


@dataclass(frozen=True)
class ModelOptions:
    """All that training one model on one arm takes, as self-train does for each teacher."""

    target_text: Path | None = option(
        None, "sentences for synthesis, and for the language model of every arm", main=True
    )
    lexicon: Path | None = option(None, "pronunciations of reference words that the lang dir lacks")
    conf: Path | None = option(None, "dir of option files for the steps, like trisynth's conf/")
    training: TrainingSettings = group(TrainingSettings, "The models")
    seed: int = option(0, "seed of synthesis, and of the first model of each arm", minimum=0)
    engine: EngineOptions = group(EngineOptions)

    def option_file(self, name: str) -> list[Path]:
        """<name>.conf, if --conf has that file. Refuses an option in it that a comparison has to set itself."""
        if self.conf is None:
            return []
        require_files(self.conf, [], "Expected a dir of option files as --conf.")
        path = self.conf / f"{name}.conf"
        files = [path] if path.is_file() else []
        StatedOptions.read(files)
        return files


@dataclass(frozen=True)
class StudyOptions(ModelOptions):
    """The options that compare and select share. With the same values, each skips what the other made."""

    models: str = option("gmm,hybrid,ctc", "the models to train, with commas between them", main=True)
    labelled: Path | None = option(None, "data dir from trisynth label, for the arm selftrain", main=True)
    seeds: int = option(1, "models to train on each arm", minimum=1, maximum=100, main=True)
    characters: bool = option(
        False, "tune, choose and compare by the errors in the characters of words, and not in phones", heading="Words"
    )
    arpa: Path | None = option(None, "your own model of words, to use instead of a trigram", heading="Words")
    more_words: Path | None = option(None, "lexicon of further words to recognise, not to synthesise", heading="Words")
    for_vosk: bool = option(False, "chain models get online CMVN, and new words are listed, not spelt", heading="Words")

    @property
    def deciding_unit(self) -> str:
        """That of the language model whose transcripts the guard and the table's verdicts go by."""
        return "word" if self.characters else "phone"


def for_engine(engine: str, options: type, settings: Settings) -> Settings:
    """The settings of a command that has these `options`.

    Option files serve both engines, so for Kaldi the embedded engine's own options go back to their defaults.
    """
    if engine != "kaldi":
        return settings
    return settings | {spec.trail[-1]: spec.default for spec in specs(options) if spec.name in EMBEDDED_ONLY}
