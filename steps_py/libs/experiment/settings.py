"""The settings that every arm and every model of a comparison share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

from steps_py.libs.engine.protocol import EngineOptions
from utils_py.errors import require_files
from utils_py.runtime.options import group, option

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
    hires: bool = option(True, "compute 40 cepstra from the audio for chain models and the embedded networks")

    @property
    def gmm_options(self) -> list[str]:
        return [f"--features={self.features}", f"--leaves={self.leaves}", f"--gaussians={self.gaussians}"]

    def grown(self, ratio: float) -> TrainingSettings:
        """With a GMM for `ratio` times as much speech."""
        factor = min(ratio**_GROWTH_POWER, max(_MAX_GROWN_LEAVES / self.leaves, 1))
        return replace(self, leaves=round(factor * self.leaves), gaussians=round(factor * self.gaussians))


@dataclass(frozen=True)
class DecodingSettings:
    """How words are recognised, and how dev is heard."""

    arpa: Path | None = option(None, "your own model of words, to use instead of a trigram of the text")
    word_ends: bool = option(False, "CTC models also predict where each word ends")
    more_words: Path | None = option(None, "lexicon of further words to recognise, which are not synthesised")
    hearings: bool = option(True, "also hear a small dev set at four other speeds, for the guard")

    @property
    def word_lm_options(self) -> list[str]:
        files = {"arpa": self.arpa, "more-words": self.more_words}
        return ["--order=3", "--subwords=true", *(f"--{name}={path}" for name, path in files.items() if path)]


@dataclass(frozen=True)
class StudyOptions:
    """The options that compare and select share. With the same values, each skips what the other made."""

    models: str = option("gmm,hybrid,ctc", "the models to train, with commas between them", main=True)
    target_text: Path | None = option(
        None, "sentences for synthesis, and for the language model of every arm", main=True
    )
    lexicon: Path | None = option(None, "pronunciations of reference words that the lang dir lacks")
    conf: Path | None = option(None, "dir of option files for the steps, like trisynth's conf/")
    labelled: Path | None = option(None, "data dir from trisynth label, for the arm selftrain", main=True)
    training: TrainingSettings = group(TrainingSettings, "The models")
    decoding: DecodingSettings = group(DecodingSettings, "Decoding")
    seed: int = option(0, "seed of synthesis, and of the first model of each arm", minimum=0)
    seeds: int = option(1, "models to train on each arm", minimum=1, maximum=100, main=True)
    engine: EngineOptions = group(EngineOptions)

    def option_file(self, name: str) -> list[str]:
        """The option that passes a step <name>.conf, if --conf has that file."""
        if self.conf is None:
            return []
        require_files(self.conf, [], "Expected a dir of option files as --conf.")
        path = self.conf / f"{name}.conf"
        return [f"--config={path}"] if path.is_file() else []

    @property
    def engine_option(self) -> str:
        return f"--engine={self.engine.name}"

    @property
    def target_text_option(self) -> list[str]:
        return [f"--target-text={self.target_text}"] if self.target_text else []

    @property
    def lexicon_option(self) -> list[str]:
        return [f"--lexicon={self.lexicon}"] if self.lexicon else []
