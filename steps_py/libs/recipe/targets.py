"""The recipe's graph, from the speech to the scores. Each dir is a target, and nothing here runs a step."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from steps_py.libs.experiment.comparison import Comparison
from steps_py.libs.experiment.option_files import StatedOptions
from steps_py.libs.experiment.overlap import NoOverlap
from steps_py.libs.experiment.settings import StudyOptions
from steps_py.libs.experiment.steps import Settings, Target, printing, step
from steps_py.libs.experiment.study import Study, WordSources
from steps_py.libs.experiment.workdir import AlignedData, WorkDir
from steps_py.libs.recipe.curating import Curation
from steps_py.libs.recipe.own_gmm import OwnGmm
from steps_py.libs.recipe.places import CONF
from steps_py.libs.recipe.presets import RecipeSettings
from steps_py.libs.recipe.sources.protocol import Source, Speech
from utils_py.errors import TrisynthError

# The triphone GMMs, each trained on the alignments of the one before, by what they see.
_TRIPHONE_GMMS = {"deltas": "tri1", "lda-mllt": "tri2", "sat": "tri3"}
# The name of the GMM behind --ali in the table of results.
_OWN_GMM = "own"


@dataclass(frozen=True)
class Recipe:
    """Some targets depend on what earlier ones hold, so each stage asks anew."""

    source: Source
    own_gmm: OwnGmm | None = None

    @property
    def settings(self) -> RecipeSettings:
        return self.source.settings

    @property
    def speech(self) -> Speech:
        return self.source.speech()

    # Stage 0.

    @property
    def lang(self) -> Target:
        if self.settings.options.lang:
            return Target(self.settings.options.lang)
        dict_dir = self.speech.dict_dir
        assert dict_dir
        return step("prepare", self.settings.data / "lang", "prepare-lang", dict_dir, position_dependent_phones=False)

    @property
    def _pool(self) -> Target:
        """All the transcribed speech that --train-minutes may draw on."""
        speech = self.speech
        dirs = (speech.train, speech.more) if speech.more else (speech.train,)
        return step("prepare", self.settings.data / "pool", "combine", dirs)

    @property
    def _chosen_speech(self) -> Target:
        options = self.settings.options
        if not options.train_minutes:
            return self.speech.train
        narrow = self.lang if options.narrow else None
        part = self.settings.data / "part"
        return step("prepare", part, "subset", self._pool, minutes=options.train_minutes, narrow=narrow)

    @property
    def _more(self) -> Target | None:
        """For the arm more. With --train-minutes, the further speech is in the pool instead."""
        return None if self.settings.options.train_minutes else self.speech.more

    @property
    def no_overlap(self) -> NoOverlap:
        speech = self.speech
        settings: Settings = {"dev": speech.dev, "test": (speech.test,), "more": self._more}
        settings |= {"target_text": speech.target_text, "arpa": self.settings.options.arpa}
        output = self.settings.data / "raw_no_overlap"
        return NoOverlap(step("prepare", output, "remove-overlap", self._chosen_speech, **settings))

    def raw(self, part: str) -> Target:
        """The speech of train, dev or test, of which none is in another."""
        return self.no_overlap.instead_of(self._chosen_speech if part == "train" else self.speech.parts[part], part)

    # Stage 1.

    def features(self, part: str) -> Target:
        """data/train, data/dev or data/test."""
        source = self.raw(part)
        output = self.settings.data / part
        encoder = self.settings.encoder
        if encoder and part == "train":
            return self._encoded("features", output, source, encoder, has_frames=_has_features(source))
        if encoder or (self.has_own_features and not _has_features(source)):
            return step("features", output, "make-feats", source, like=self.features("train"))
        if self.has_own_features:
            return step("features", output, "copy-data", source)
        return step("features", output, "make-feats", source, feat_config=self._feat_config)

    @property
    def has_own_features(self) -> bool:
        """Whether the GMMs get the user's features: if every set has some, or if their own GMM knows those."""
        speech = self.speech
        return all(map(_has_features, [speech.train] if self.own_gmm else speech.parts.values()))

    @property
    def _feat_config(self) -> Path:
        (usual,) = self.settings.study.option_file("mfcc") or [CONF / "mfcc.conf"]
        return self.settings.options.feat_config or usual

    def _encoded(self, stage: str, output: Path, source: Target, encoder: str, has_frames: bool) -> Target:
        """An encoder's features, in the frames of the source's own features if it `has_frames`."""
        frames: Settings = {"like": source} if has_frames else {"feat_config": self._feat_config}
        config = self.settings.study.option_file("encoder/features")
        presets = StatedOptions.read(config).unstated(self.settings.feature_presets)
        return step(stage, output, "make-feats", source, config=config, encoder=encoder, **frames, **presets)

    # Stage 2.

    @property
    def gmms(self) -> dict[str, Target]:
        """The baseline GMMs and their alignment dirs, by their names in exp/ and in the order of training."""
        if self.own_gmm and not self.reason_to_retrain:
            return {_OWN_GMM: Target(self.own_gmm.ali_dir)}
        train = self.features("train")
        gmms: dict[str, Target] = {}

        def add(name: str, command: str, data: Target, *start: Target, **settings: Any) -> Target:
            exp = self.settings.exp
            engine = self.settings.teachers.engine.name if name == "encoder" else self._engine
            settings = {"engine": engine, **settings}
            gmms[name] = step("baseline", exp / name, command, data, self.lang, *start, **settings)
            ali = step("baseline", exp / f"{name}_ali", "align", data, self.lang, gmms[name], engine=engine)
            gmms[f"{name}_ali"] = ali
            return ali

        if self.own_gmm:
            ali = Target(self.own_gmm.ali_dir)
        elif self.settings.options.align_with:
            # Kaldi's own flat start can collapse on an encoder's features too, and cannot be restarted.
            encoded = self._train_for_aligning
            mono = step(
                "baseline", self.settings.exp / "encoder_mono", "train-mono", encoded, self.lang, engine="embedded"
            )
            ali = add("encoder", "train-tri", encoded, mono, **self.settings.teachers.training.gmm_settings)
        else:
            ali = add("mono", "train-mono", train, engine="embedded" if self.settings.encoder else self._engine)
        for features, name in _TRIPHONE_GMMS.items():
            ali = add(name, "train-tri", train, ali, features=features, **self._gmm_size)
            if features == self.settings.study.training.features:
                break
        return gmms

    @cached_property
    def reason_to_retrain(self) -> str | None:
        """Why the user's GMM gives only the first alignments, if it is not the baseline itself."""
        return self.own_gmm.obstacle(self.raw("train").path, bool(self.settings.encoder)) if self.own_gmm else None

    @property
    def ali(self) -> Target:
        """The last GMM's alignments."""
        return list(self.gmms.values())[-1]

    @property
    def curation(self) -> Curation:
        held_out = (self.features("dev"), self.features("test"))
        baseline = AlignedData(self.features("train"), self.ali)
        return Curation(self.settings, baseline, self.lang, held_out, self.speech.long, self.speech.target_text)

    @property
    def curations(self) -> list[Curation]:
        """That of the training set, and any of the teachers' own. Only recordings have one."""
        if not self.settings.is_guided:
            return []
        return [self.curation, *([self._teachers_curation] if self.settings.options.align_with else [])]

    @property
    def _teachers_curation(self) -> Curation:
        return Curation(self.settings, AlignedData(self._train_for_aligning, self.gmms["encoder_ali"]), self.lang)

    def _training(self, curation: Curation) -> AlignedData:
        """What every later stage starts from."""
        return curation.training if self.settings.is_guided else curation.baseline

    @property
    def _train_for_aligning(self) -> Target:
        encoder = str(self.settings.options.align_with)
        return self._encoded("baseline", self.settings.data / "train_encoder", self.features("train"), encoder, True)

    @property
    def _engine(self) -> str:
        return self.settings.study.engine.name

    @property
    def _gmm_size(self) -> Settings:
        training = self.settings.study.training
        return {"leaves": training.leaves, "gaussians": training.gaussians}

    # Stage 3.

    @property
    def untranscribed(self) -> Target:
        """What the teachers label."""
        options = self.settings.options
        speech = self.speech
        if options.untranscribed and not self.source.withholds_rest:
            return Target(options.untranscribed)
        audio = speech.untranscribed or (self._pool if options.train_minutes else speech.more)
        if audio is None:
            raise TrisynthError(
                f"the corpus {options.name} has no further speech. Set --train-minutes, and the rest will serve."
            )
        return audio

    @property
    def teachers(self) -> Study:
        """With --align-with they are trained on other features than the models, and so get a work dir of their own."""
        if not self.settings.options.align_with:
            return self._study(labelled=None)
        train, ali = self._training(self._teachers_curation)
        dev = step("fit", self.settings.data / "dev_encoder", "make-feats", self.features("dev"), like=train)
        options = self._with_speech(self.settings.teachers)
        work = WorkDir(self._teachers_work, train, self.lang, ali, options, fixed=self.settings.fixed)
        return self.no_overlap.with_texts(Study(work, dev))

    @property
    def _teachers_work(self) -> Path:
        return self.settings.exp / "teacher" if self.settings.options.align_with else self.settings.work

    @property
    def diagnostic(self) -> Target:
        exp = self.settings.exp
        train = self.features("train")
        study = self.settings.study
        formants = step("fit", exp / "formants", "track-formants", train)
        settings: Settings = {"leaves": study.training.leaves, "seed": study.seed, "formant_dir": formants}
        return step("fit", exp / "diagnostic", "diagnose", train, self.lang, self.ali, **settings)

    @property
    def paper(self) -> Target:
        """The paper's experiments, which take the place of stages 3 to 9."""
        speech = self.speech
        train, dev, test = map(self.features, speech.parts)
        settings = self._gmm_size | {"engine": self._engine}
        settings |= {"target_text": speech.target_text, "lexicon": speech.reference_lexicon}
        if self.settings.paper == "pseudo" and "updates" in self.settings.fixed:
            settings["updates"] = self.settings.study.training.updates
        raw = self.source.raw
        if self.settings.paper == "merging" and (raw / "dict_glottal").is_dir():
            settings["glottal_dict"] = raw / "dict_glottal"
        if self.settings.paper == "merging" and (raw / "other").is_dir():
            other = Target(raw / "other")
            settings["other_test"] = step("fit", self.settings.data / "other", "make-feats", other, like=train)
        inputs = (train, dev, test, self.lang, self.ali, Target(self.settings.work))
        return printing("fit", f"replicate-{self.settings.paper}", *inputs, **settings)

    # Stages 4 to 9.

    @property
    def coverage(self) -> Target:
        inputs = (self.features("train"), self.lang)
        text = self.no_overlap.path_instead_of(_path(self.speech.target_text), "sentences.txt")
        return printing("synthesise", "coverage", *inputs, ali_dir=self.ali, target_text=text)

    @property
    def labelled(self) -> Path | None:
        """Stage 3 may have labelled nothing."""
        path = self._teachers_work / "data/labelled"
        return path if self.settings.self_trains and path.is_dir() else None

    def comparison(self, with_labels: bool = True) -> Comparison:
        """The arms, with their dirs of every stage."""
        study = self._study(self.labelled if with_labels else None)
        settings = self.settings
        return Comparison(study, self.features("test"), settings.arms, bool(settings.options.wer), settings.doses)

    @property
    def first_scores(self) -> list[Target]:
        """The score dirs of the first GMMs."""
        if not self.source.scores_first_models:
            return []
        inputs = (self.features("dev"), self.features("test"), self._study(None).language_model("phone"))
        settings: Settings = {"engine": self._engine, "lexicon": self.speech.reference_lexicon}
        return [
            step("score", self.settings.exp / f"score/{name}_phone", "score", *inputs, gmm, model=name, **settings)
            for name, gmm in self.gmms.items()
            if name in ("mono", "tri1", _OWN_GMM)
        ]

    @property
    def report(self) -> Target:
        return printing("score", "report", Target(self.settings.work))

    @property
    def vosk_model(self) -> Target:
        """From the recogniser, which has to be there."""
        return step("score", self.settings.exp / "vosk", "export", Target(self.settings.exp / "recogniser"), to="vosk")

    @property
    def word_times(self) -> Target:
        train, gmm = self._training(self.curation)
        settings: Settings = {"also": self.curation.held_out, "names": self.speech.names}
        return step("score", self.settings.exp / "word_times", "time-words", train, self.lang, gmm, **settings)

    def _study(self, labelled: Path | None) -> Study:
        options = replace(self._with_speech(self.settings.study), labelled=labelled)
        more = self.no_overlap.path_instead_of(_path(self._more), "more")
        train, ali = self._training(self.curation)
        work = WorkDir(self.settings.work, train, self.lang, ali, options, more, fixed=self.settings.fixed)
        study = Study(
            work,
            self.features("dev"),
            whole_text=self._whole_text,
            names=self.speech.names,
            language=self.settings.options.language,
            word_test=self.features("test") if self.settings.options.wer else None,
        )
        return self.no_overlap.with_texts(study)

    @property
    def _whole_text(self) -> WordSources | None:
        """With the transcripts that the recipe itself held out. A user's own model of words takes their place."""
        return None if self.settings.options.arpa else self.speech.whole_text

    def _with_speech(self, options: StudyOptions) -> StudyOptions:
        """The options, with what stage 0 has settled."""
        speech = self.speech
        has_audio = all((part.path / "wav.scp").is_file() for part in speech.parts.values())
        return replace(
            options,
            target_text=_path(speech.target_text),
            lexicon=_path(speech.reference_lexicon),
            more_words=speech.more_words,
            training=replace(options.training, hires=options.training.hires and has_audio),
        )


def _path(target: Target | None) -> Path | None:
    return target.path if target else None


def _has_features(data: Target) -> bool:
    return (data.path / "feats.scp").is_file()
