"""The steps that make, train and score each arm of a comparison, and where their outputs go."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from steps_py.libs.decoding.new_words import WORDS_FOR_VOSK
from steps_py.libs.experiment.arms import BASELINE, Arm
from steps_py.libs.experiment.ingredients import RECORDED_KINDS, SYNTHETIC_KINDS, SynthesisSource, SyntheticKind
from steps_py.libs.experiment.models.table import MODELS, parse_models
from steps_py.libs.experiment.settings import StudyOptions
from steps_py.libs.experiment.steps import Settings, Target, step
from steps_py.libs.experiment.workdir import AlignedData, WorkDir
from steps_py.libs.synthesis.generators.table import GENERATORS
from utils_py.errors import TrisynthError


class WordSources(NamedTuple):
    """What make-lm makes a model of words from."""

    transcripts: Target
    target_text: Target | Path | None
    more_words: Target | Path | None
    arpa: Path | None


@dataclass(frozen=True)
class Study:
    """Gives each dir of a comparison as a Target, with the steps that lead to it. A model is a key of MODELS."""

    work: WorkDir
    dev: Target
    # Takes the place of the arm synthetic's own dose. Its dirs get other names, and its scores go into exp/dose.
    dose: float | None = None
    # For the recogniser, if the scores are taken with less than all that the user gave.
    whole_text: WordSources | None = None
    # For the recogniser too: names.json from import, the language's name, and the test set if its words are scored.
    names: Target | None = None
    language: str | None = None
    word_test: Target | None = None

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
        kind = SYNTHETIC_KINDS.get(arm.synthetic or "")
        if kind and not kind.takes_any_features and self._is_hires(model) and not self._has_audio(kind, hires=False):
            return f"its 40 cepstra come from audio, and {kind.option_file}.conf has --audio=false"
        return MODELS[model].obstacle(arm, self.options)

    def network_features(self) -> Iterator[str]:
        """A sentence for each network, on what it sees."""
        for name in parse_models(self.options.models):
            model = MODELS[name]
            if self._is_hires(name):
                yield f"the {model.title} gets 40 cepstra from the audio and no pitch. --hires false keeps yours"
            elif model.stage == "nnet":
                reason = self.work.hires_obstacle if model.prefers_hires(self.options) else "nnet2 takes the GMM's"
                yield f"the {model.title} gets your features, since {reason}"

    @property
    def takes_doses(self) -> bool:
        """Whether the arm synthetic says text, of which there can be more or less."""
        stated = self.work.stated(SYNTHETIC_KINDS["synthetic"].option_file)
        return stated.value("plan", str, "auto") in ("auto", "text") and not stated.keys() & {"unseen", "rare"}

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
        settings = entry.training_settings(arm, work.options_for(entry.option_file))
        settings = {"engine": self._engine(model), "seed": seed, **settings}
        settings["config"] = [*work.option_files(entry.option_file), *settings.get("config", ())]
        data, ali = self.training_data(model, arm)
        output = self.work.exp(self._system_name(model, arm, seed))
        return step(entry.stage, output, entry.command, data, work.lang, ali, **settings)

    def language_model(self, unit: str) -> Target:
        """The one that every arm is decoded with."""
        if unit == "phone":
            return self._language_model("lm_phone", unit="phone")
        settings = {"arpa": self.options.arpa, "more_words": self.options.more_words}
        return self._language_model("lm_word", unit="word", new_words=self._new_words, **settings)

    def teachers_language_model(self) -> Target:
        """A recogniser's own, from which its student learns where words end. Else a bigram of the lexicon's words."""
        if self.options.training.word_ends:
            return self.language_model("word")
        return self._language_model("lm_teacher", unit="word", order=2, subwords=False)

    def tuning(self, model: str, arm: Arm, seed: int, unit: str = "phone") -> Target:
        """The model's best setting of the decoder on dev, and its errors there."""
        inputs = (self._held_out(self.dev, "dev", model), self.language_model(unit), self.model(model, arm, seed))
        output = self.work.exp("tune" if unit == "phone" else "tune_words") / self._system_name(model, arm, seed)
        settings: Settings = {"lexicon": self.options.lexicon, "characters": self.options.characters and unit == "word"}
        return step("score", output, "tune", *inputs, engine=self._engine(model), **settings)

    def recogniser(self, model: str, arm: Arm, seed: int) -> Target:
        """exp/recogniser, for trisynth transcribe."""
        train = self._recorded_speech(BASELINE, self._is_hires(model)).data
        inputs = (train, self._recognisers_language_model(), self.model(model, arm, seed))
        tuned = self.tuning(model, arm, seed, "word")
        scored = self.score(self.word_test, model, arm, seed, "word") if self.word_test else None
        settings: Settings = {"tuned": tuned, "names": self.names, "scored": scored, "language": self.language}
        return step("score", self.work.exp("recogniser"), "make-recogniser", *inputs, **settings)

    def score(self, test: Target, model: str, arm: Arm, seed: int, unit: str) -> Target:
        """The model's errors on dev and on test, in phones or words."""
        scores = self.work.exp("score" if self.dose is None else "dose")
        return step(
            "score",
            scores / f"{self._system_name(model, arm, seed)}_{unit}",
            "score",
            self._held_out(self.dev, "dev", model),
            self._held_out(test, "test", model),
            self.language_model(unit),
            self.model(model, arm, seed),
            engine=self._engine(model),
            model=model,
            arm=str(arm),
            seed=seed,
            tuned=self.tuning(model, arm, seed, unit),
            train_data=self.work.train if unit == "phone" else None,
            lexicon=self.options.lexicon,
        )

    @property
    def _dose_suffix(self) -> str:
        return "" if self.dose is None else f"_dose{self.dose:g}"

    @property
    def _new_words(self) -> int | None:
        return WORDS_FOR_VOSK if self.options.for_vosk else None

    def _language_model(self, name: str, **settings: Any) -> Target:
        work = self.work
        settings["target_text"] = self.options.target_text
        return step("score", work.data(name), "make-lm", work.transcripts or work.train, work.lang, **settings)

    def _recognisers_language_model(self) -> Target:
        """No score is taken with data/lm_whole, so it may know the sentences of dev and test."""
        if self.whole_text is None:
            return self.language_model("word")
        settings: Settings = self.whole_text._asdict() | {"new_words": self._new_words}
        inputs = (settings.pop("transcripts"), self.work.lang)
        return step("score", self.work.data("lm_whole"), "make-lm", *inputs, unit="word", **settings)

    def _work_for(self, arm: Arm) -> WorkDir:
        return self.work.with_labelled_speech if "selftrain" in arm else self.work

    def _system_name(self, model: str, arm: Arm, seed: int) -> str:
        name = f"{model}_{arm}".replace("+", "_") + self._dose_suffix
        return f"{name}_seed{seed}" if seed else name

    def _engine(self, model: str) -> str:
        return MODELS[model].engine(self.options)

    def _is_hires(self, model: str) -> bool:
        return MODELS[model].prefers_hires(self.options) and not self.work.hires_obstacle

    def _has_audio(self, kind: SyntheticKind, hires: bool) -> bool:
        """Whether synthetic speech keeps its audio. A report can render that of 40 cepstra, but not an encoder's."""
        work = self.work
        stated = work.stated(kind.option_file)
        is_wanted = stated.value("audio", bool, not hires or stated.value("real-audio", bool, False))
        return is_wanted and not work.has_opaque_features and (kind.takes_any_features or not work.has_encoder_features)

    def _held_out(self, data: Target, name: str, model: str) -> Target:
        return self.work.hires_features(data, name) if self._is_hires(model) else data

    def _recorded_speech(self, arm: Arm, hires: bool) -> AlignedData:
        """The training set, with any further recordings of the arm."""
        work = self._work_for(arm)
        name = "train"
        data, ali = work.train, work.ali
        # Speed copies of hours of labelled speech would take too long to encode.
        copies_first = "selftrain" in arm and work.has_encoder_features
        for kind in reversed(arm.recorded) if copies_first else arm.recorded:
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
        audio = self._has_audio(kind, hires)

        settings = work.stated(kind.option_file).unstated(kind.settings(work, source))
        settings |= {"seed": self.options.seed, "dose": self.dose, "audio": audio}
        config = work.option_files(kind.option_file)
        inputs = (real.data, work.lang, real.ali)
        new = work.aligned(kind.stage, kind_name + suffix, kind.command, *inputs, config=config, **settings)

        name = f"train_{kind_name}{suffix}"
        return work.aligned("combine", name, "combine", (real.data, new.data), ali=(real.ali, new.ali), audio=audio)
