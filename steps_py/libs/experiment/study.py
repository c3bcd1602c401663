"""The steps that make, train and score each arm of a comparison, and where their outputs go."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from steps_py.libs.engine.protocol import EngineOptions, MixOptions, TriOptions
from steps_py.libs.experiment.arms import PAPERS, SYNTHETIC_KINDS, ingredients
from steps_py.libs.experiment.steps import Target, step
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError, excerpt, require_files
from utils_py.feat.config import find_config
from utils_py.feat.stored import feature_dim
from utils_py.runtime.options import group, option

MODELS = ("gmm", "hybrid", "ctc")
# These hold where there is no option file.
_PRESETS = {"specaugment": ("--frequency-mask=3", "--time-mask=3")}
_LIGHT = {
    "gmm": (f"--tree-share={TriOptions().tree_share / 2}", f"--prior-frames={TriOptions().prior_frames / 2}"),
    "nnet": (f"--synthetic-share={MixOptions().synthetic_share / 2}",),
}


@dataclass(frozen=True)
class StudyOptions:
    models: str = option(",".join(MODELS), "the models to train, with commas between them")
    target_text: Path | None = option(None, "sentences for synthesis, and for the language model of every arm")
    lexicon: Path | None = option(None, "pronunciations of reference words that the lang dir lacks")
    conf: Path | None = option(None, "dir of option files for the steps, like trisynth's conf/")
    features: str = option("deltas", "what the GMM sees; sat needs Kaldi", choices=("deltas", "lda-mllt", "sat"))
    leaves: int = option(300, "most tied states of the GMM", minimum=1, maximum=1e5)
    gaussians: int = option(2000, "Gaussians of the GMM", minimum=1, maximum=1e6)
    updates: int = option(4000, "updates of each neural model", minimum=10)
    hires: bool = option(True, "compute 40 cepstra from the audio for the embedded networks")
    seed: int = option(0, "seed of synthesis, and of the first model of each arm", minimum=0)
    seeds: int = option(1, "models to train on each arm", minimum=1, maximum=100)
    engine: EngineOptions = group(EngineOptions)

    @property
    def model_names(self) -> list[str]:
        names = list(dict.fromkeys(self.models.replace(",", " ").split()))
        if not names or not set(names) <= set(MODELS):
            raise TrisynthError(f"--models is '{excerpt(self.models)}'. Expected some of {','.join(MODELS)}.")
        return names


@dataclass(frozen=True)
class Study:
    train: Target
    dev: Target
    lang: Target
    ali: Target
    work: Path
    options: StudyOptions
    more: Path | None = None
    # Takes the place of the arm synthetic's own dose. Its dirs get other names, and its scores go into exp/dose.
    dose: float | None = None

    @cached_property
    def _can_recompute(self) -> bool:
        """Whether features like those of the training set can be computed from its audio."""
        data = DataDir.read(self.train.path, need=["feats.scp", "text"])
        if "wav.scp" not in data.tables or {"spk2warp", "utt2warp"} & data.tables.keys():
            return False
        return not find_config(data.path, feature_dim(data)).extra_columns

    @property
    def _dose_name(self) -> str:
        return "" if self.dose is None else f"_dose{self.dose:g}"

    def _name(self, model: str, arm: str, seed: int) -> str:
        return f"{model}_{arm.replace('+', '_')}{self._dose_name}" + (f"_seed{seed}" if seed else "")

    def _is_stock(self, model: str) -> bool:
        return model != "ctc" and self.options.engine.name == "kaldi"

    def _is_hires(self, model: str) -> bool:
        return self.options.hires and model != "gmm" and not self._is_stock(model) and self._can_recompute

    def obstacle(self, model: str, arm: str) -> str | None:
        """Why this model cannot be trained on this arm, if it cannot."""
        parts = ingredients(arm)
        if "more" in parts and not self.more:
            raise TrisynthError(f"the arm {arm} needs further real speech. Pass its data dir as --more.")
        if parts & {"speed", "more"} and not self._can_recompute:
            return "it needs audio, and features without pitch or VTLN"
        if "specaugment" in parts and (model == "gmm" or self._is_stock(model)):
            return "SpecAugment is for the embedded networks"
        return "the papers' methods are for GMMs and hybrid models" if parts & PAPERS and model == "ctc" else None

    def seeds(self, model: str, arm: str) -> range:
        """Kaldi's scripts take no seed, and the papers' methods lose by far more than a seed changes."""
        count = 1 if self._is_stock(model) or ingredients(arm) & PAPERS else self.options.seeds
        return range(self.options.seed, self.options.seed + count)

    def _config(self, name: str) -> list[str]:
        """The preset options of a step, or its option file if there is one."""
        if conf := self.options.conf:
            require_files(conf, [], "Expected a dir of option files as --conf.")
            if (conf / f"{name}.conf").is_file():
                return [f"--config={conf / name}.conf"]
        return list(_PRESETS.get(name, ()))

    def _given(self, *names: str) -> list[str]:
        values = {name: getattr(self.options, name.replace("-", "_")) for name in names}
        return [f"--{name}={value}" for name, value in values.items() if value is not None]

    def _engine(self, model: str) -> str:
        return f"--engine={'kaldi' if self._is_stock(model) else 'embedded'}"

    def _features(self, source: Target, name: str, hires: bool, stage: str = "features") -> Target:
        options = [("--like", self.train), *["--hires=true"] * hires]
        return step(stage, self.work / "data" / name, "make-feats", options, source)

    def _real(self, parts: frozenset[str], hires: bool) -> tuple[Target, Target]:
        """The recorded speech of an arm, and its alignments."""
        name, data, ali = "_".join(["train", *parts & {"speed", "more"}]), self.train, self.ali
        if "speed" in parts:
            audio = step("features", self.work / "data/speed_audio", "perturb-speed", [], data)
            data = self._features(audio, name, hires=False)
        elif "more" in parts and self.more:
            more = self._features(Target(self.more), "more", hires=False)
            data = step("features", self.work / "data" / name, "combine", [], data, more)
        if data is not self.train:
            ali = step("fit", self.work / f"exp/{name}_ali", "align", [self._engine("gmm")], data, self.lang, ali)
        return self._features(data, f"{name}_hires", hires=True) if hires else data, ali

    def _formants(self, parts: frozenset[str]) -> Target:
        name = "_".join(["exp/formants", *parts & {"speed", "more"}])
        return step("fit", self.work / name, "track-formants", [], self._real(parts, hires=False)[0])

    def _labelled(
        self, stage: str, name: str, command: str, options: list[object], *inputs: Target
    ) -> tuple[Target, Target]:
        ali = self.work / f"exp/{name}_ali"
        data = step(stage, self.work / "data" / name, command, [*options, f"--out-ali={ali}"], *inputs)
        return data, Target(ali, data.steps)

    def training_data(self, model: str, arm: str) -> tuple[Target, Target]:
        """A data dir and its alignment dir."""
        parts, hires = ingredients(arm), self._is_hires(model)
        kind = next(iter(parts & SYNTHETIC_KINDS), None)
        # Pseudo-utterances are labelled by the GMM, so they get other features from their audio.
        native = hires and kind != "pseudo"
        real, ali = self._real(parts, native)
        if kind is None:
            return real, ali
        suffix = "".join(f"_{part}" for part in parts & {"speed", "more"}) + "_hires" * native
        options: list[object] = [*self._config("synthesis" if kind == "synthetic" else kind), *self._given("seed")]
        if self.dose is not None:
            suffix, options = suffix + self._dose_name, [*options, f"--dose={self.dose}"]
        silent = ["--audio=false"] * native
        if kind == "trajectory":
            fitted = step("fit", self.work / f"exp/traj{suffix}", "fit", [], real, self.lang, ali)
            options += ["--generator=trajectory", ("--traj-dir", fitted)]
        elif kind == "formant":
            options += ["--generator=formant", ("--formant-dir", self._formants(parts))]
        if kind == "pseudo":
            new = self._labelled("pseudo", kind + suffix, "sample-pseudo", options, real, self.lang, ali)
        else:
            options += [*self._given("target-text"), *silent]
            new = self._labelled("synthesise", kind + suffix, "synthesise", options, real, self.lang, ali)
        name = f"train_{kind}{suffix}"
        data, ali = self._labelled(
            "combine", name, "combine", [("--ali", ali), ("--ali", new[1]), *silent], real, new[0]
        )
        return self._features(data, f"{name}_hires", True, "combine") if hires and not native else data, ali

    def model(self, model: str, arm: str, seed: int) -> Target:
        parts, family = ingredients(arm), "gmm" if model == "gmm" else "nnet"
        options = [*self._config(family), self._engine(model), f"--seed={seed}", *_LIGHT[family] * ("light" in parts)]
        if model == "gmm":
            options += [*self._given("features", "leaves", "gaussians"), *["--pool=true"] * bool(parts & PAPERS)]
        else:
            masks = self._config("specaugment") if "specaugment" in parts else []
            options += [*self._given("updates"), f"--objective={model}", *masks]
        data, ali = self.training_data(model, arm)
        command = "train-tri" if model == "gmm" else "train-nnet"
        return step(family, self.work / "exp" / self._name(model, arm, seed), command, options, data, self.lang, ali)

    def language_model(self, unit: str) -> Target:
        options = [f"--unit={unit}", *self._given("target-text")]
        return step("score", self.work / f"data/lm_{unit}", "make-lm", options, self.train, self.lang)

    def _held_out(self, data: Target, name: str, model: str) -> Target:
        return self._features(data, f"{name}_hires", hires=True) if self._is_hires(model) else data

    def tuning(self, model: str, arm: str, seed: int) -> Target:
        inputs = (self._held_out(self.dev, "dev", model), self.language_model("phone"), self.model(model, arm, seed))
        options = [self._engine(model), *self._given("lexicon")]
        return step("score", self.work / "exp/tune" / self._name(model, arm, seed), "tune", options, *inputs)

    def score(self, test: Path, model: str, arm: str, seed: int, unit: str) -> Target:
        options: list[object] = [self._engine(model), f"--model={model}", f"--arm={arm}", f"--seed={seed}"]
        if unit == "phone":
            options += [("--tuned", self.tuning(model, arm, seed)), ("--train-data", self.train)]
        parts = (self._held_out(self.dev, "dev", model), self._held_out(Target(test), "test", model))
        inputs = (*parts, self.language_model(unit), self.model(model, arm, seed))
        output = self.work / f"exp/{'dose' if self._dose_name else 'score'}/{self._name(model, arm, seed)}_{unit}"
        return step("score", output, "score", [*options, *self._given("lexicon")], *inputs)
