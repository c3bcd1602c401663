"""The steps that make, train and score each arm of a comparison, and where their outputs go."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from steps_py.libs.experiment.arms import BASELINE, Arm
from steps_py.libs.experiment.ingredients import RECORDED_KINDS, SYNTHETIC_KINDS, SynthesisSource
from steps_py.libs.experiment.models.table import MODELS
from steps_py.libs.experiment.settings import StudyOptions
from steps_py.libs.experiment.steps import Target, step
from steps_py.libs.experiment.workdir import AlignedData, WorkDir
from steps_py.libs.synthesis.generators.table import GENERATORS
from utils_py.errors import TrisynthError
from utils_py.runtime.options import spell


@dataclass(frozen=True)
class Study:
    """Gives each dir of a comparison as a Target, with the steps that lead to it. A model is a key of MODELS."""

    work: WorkDir
    dev: Target
    # Takes the place of the arm synthetic's own dose. Its dirs get other names, and its scores go into exp/dose.
    dose: float | None = None

    @property
    def options(self) -> StudyOptions:
        return self.work.options

    def obstacle(self, model: str, arm: Arm) -> str | None:
        """Why this model cannot be trained on this arm, if it cannot."""
        if "more" in arm and not self.work.more:
            raise TrisynthError(f"the arm {arm} needs further real speech. Pass its data dir as --more.")
        if "selftrain" in arm and not self.options.labelled:
            return "there is no labelled speech for it"
        if arm.recorded and not self.work.can_recompute_features:
            return "it needs audio, and raw features without pitch or VTLN"
        generator = GENERATORS.get(arm.synthetic or "")
        if generator and not generator.takes_any_features and self.work.has_opaque_features:
            return "it needs raw MFCCs or filterbanks"
        return MODELS[model].obstacle(arm, self.options)

    def seeds(self, model: str) -> range:
        count = self.options.seeds if MODELS[model].takes_seed(self.options) else 1
        return range(self.options.seed, self.options.seed + count)

    def training_data(self, model: str, arm: Arm) -> AlignedData:
        """All the speech of an arm, with the features that this model sees."""
        hires = self._is_hires(model)
        if arm.synthetic is None:
            return self._recorded_speech(arm, hires)
        if hires and not SYNTHETIC_KINDS[arm.synthetic].takes_any_features:
            data, ali = self._with_synthetic_speech(arm, arm.synthetic, hires=False)
            return AlignedData(self.work.hires_features(data, data.path.name, "combine"), ali)
        return self._with_synthetic_speech(arm, arm.synthetic, hires)

    def model(self, model: str, arm: Arm, seed: int) -> Target:
        """The trained model."""
        entry = MODELS[model]
        work = self._work_for(arm)
        options = [
            *self.work.option_files(entry.option_file),
            self._engine_option(model),
            f"--seed={seed}",
            *entry.training_options(arm, work.options),
        ]
        data, ali = self.training_data(model, arm)
        output = self.work.exp(self._system_name(model, arm, seed))
        return step(entry.stage, output, entry.command, options, data, work.lang, ali)

    def language_model(self, unit: str) -> Target:
        """The one that every arm is decoded with."""
        return self._language_model(f"lm_{unit}", unit, self.options.decoding.word_lm_options if unit == "word" else [])

    def teachers_language_model(self) -> Target:
        """A bigram of the lexicon's words. A teacher spells out others in phones, by itself."""
        return self._language_model("lm_teacher", "word", [])

    def tuning(self, model: str, arm: Arm, seed: int, unit: str = "phone") -> Target:
        """The model's best setting of the decoder on dev, and its errors there."""
        dev = self._held_out(self.dev, "dev", model)
        options = [self._engine_option(model), *self.options.lexicon_option]
        if unit == "phone":
            options += ["--tune-penalty=false", f"--hearings={spell(self.options.decoding.hearings)}"]
        output = self.work.exp("tune" if unit == "phone" else "tune_words") / self._system_name(model, arm, seed)
        return step("score", output, "tune", options, dev, self.language_model(unit), self.model(model, arm, seed))

    def recogniser(self, model: str, arm: Arm, seed: int) -> Target:
        """exp/recogniser, for trisynth transcribe."""
        options = [("--tuned", self.tuning(model, arm, seed, "word"))]
        train = self._recorded_speech(BASELINE, self._is_hires(model)).data
        inputs = (train, self.language_model("word"), self.model(model, arm, seed))
        return step("score", self.work.exp("recogniser"), "make-recogniser", options, *inputs)

    def score(self, test: Path, model: str, arm: Arm, seed: int, unit: str) -> Target:
        """The model's errors on dev and on test, in phones or words."""
        options: list[object] = [self._engine_option(model), f"--model={model}", f"--arm={arm}", f"--seed={seed}"]
        options.append(("--tuned", self.tuning(model, arm, seed, unit)))
        if unit == "phone":
            options += ["--tune-penalty=false", ("--train-data", self.work.train)]
        options += self.options.lexicon_option
        inputs = (
            self._held_out(self.dev, "dev", model),
            self._held_out(Target(test), "test", model),
            self.language_model(unit),
            self.model(model, arm, seed),
        )
        scores = self.work.exp("score" if self.dose is None else "dose")
        return step("score", scores / f"{self._system_name(model, arm, seed)}_{unit}", "score", options, *inputs)

    @property
    def _dose_suffix(self) -> str:
        return "" if self.dose is None else f"_dose{self.dose:g}"

    def _language_model(self, name: str, unit: str, options: list[str]) -> Target:
        options = [f"--unit={unit}", *self.options.target_text_option, *options]
        return step("score", self.work.data(name), "make-lm", options, self.work.train, self.work.lang)

    def _work_for(self, arm: Arm) -> WorkDir:
        return self.work.with_labelled_speech if "selftrain" in arm else self.work

    def _system_name(self, model: str, arm: Arm, seed: int) -> str:
        name = f"{model}_{arm}".replace("+", "_") + self._dose_suffix
        return f"{name}_seed{seed}" if seed else name

    def _engine_option(self, model: str) -> str:
        return f"--engine={MODELS[model].engine(self.options)}"

    def _is_hires(self, model: str) -> bool:
        is_wanted = self.options.training.hires and MODELS[model].prefers_hires(self.options)
        return is_wanted and self.work.can_recompute_features and not self.work.has_encoder_features

    def _held_out(self, data: Target, name: str, model: str) -> Target:
        return self.work.hires_features(data, name) if self._is_hires(model) else data

    def _recorded_speech(self, arm: Arm, hires: bool) -> AlignedData:
        """The training set, with any further recordings of the arm."""
        work = self._work_for(arm)
        name = "train"
        data, ali = work.train, work.ali
        for kind in arm.recorded:
            name += f"_{kind}"
            data, ali = RECORDED_KINDS[kind](work, AlignedData(data, ali), name)
        return AlignedData(work.hires_features(data, name) if hires else data, ali)

    def _with_synthetic_speech(self, arm: Arm, kind_name: str, hires: bool) -> AlignedData:
        work = self._work_for(arm)
        kind = SYNTHETIC_KINDS[kind_name]
        real = self._recorded_speech(arm, hires)
        recorded_suffix = "".join(f"_{kind}" for kind in arm.recorded)
        suffix = recorded_suffix + ("_hires" if hires else "") + self._dose_suffix
        source = SynthesisSource(real, self._recorded_speech(arm, hires=False).data, recorded_suffix, suffix)
        # Nothing is computed from the audio of speech that is made in a network's own features.
        audio = ["--audio=false"] if hires or work.has_encoder_features else []

        options = [*work.option_files(kind.option_file), f"--seed={self.options.seed}"]
        if self.dose is not None:
            options.append(f"--dose={self.dose}")
        all_options = [*options, *kind.options(work, source), *audio]
        new = work.aligned(kind.stage, kind_name + suffix, kind.command, all_options, real.data, work.lang, real.ali)

        alignments = [("--ali", real.ali), ("--ali", new.ali)]
        name = f"train_{kind_name}{suffix}"
        return work.aligned("combine", name, "combine", [*alignments, *audio], real.data, new.data)
