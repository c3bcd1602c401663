"""From the options that were given to every setting of the recipe. Nothing here reads a file or runs a step."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from steps_py.libs.engine.protocol import USUAL_STRIDE, EngineOptions
from steps_py.libs.experiment.arms import Arm, parse_arms
from steps_py.libs.experiment.models.table import parse_models
from steps_py.libs.experiment.papers.table import PAPERS
from steps_py.libs.experiment.settings import StudyOptions, TrainingSettings
from steps_py.libs.recipe.options import USUAL_ENCODER, RecipeOptions
from steps_py.libs.recipe.places import CHECKOUT, CONF
from utils_py.errors import TrisynthError, excerpt
from utils_py.feat.encoder.joining import PLUS
from utils_py.runtime.jobs import JobOptions
from utils_py.runtime.options import convert_list

# Values of options, by the names of their fields.
_Preset = dict[str, Any]

_USUAL: _Preset = {
    "name": "prompts",
    "work": CHECKOUT,
    "conf": CONF,
    "encoder": "none",
    "export": "none",
    "paper": "none",
    "engine": "auto",
    "gmm": "auto",
    "leaves": 300,
    "gaussians": 2000,
    "updates": 4000,
    "quick": False,
    "networks": 1,
    "frame_subsampling_factor": USUAL_STRIDE,
    "models": "gmm,hybrid,ctc",
    "arms": "speed,specaugment,synthetic,trajectory,pseudo",
    "doses": "2",
    "select_minutes": 3.0,
    "wer": False,
    "hires": True,
    "seed": 0,
    "seeds": 1,
    "nj": 2,
    "cmd": "",
}
# Sized to end within minutes.
_DEMO: _Preset = {
    "target_text": CHECKOUT / "egs/demo/sentences.txt",
    "engine": "embedded",
    "leaves": 150,
    "gaussians": 800,
    "updates": 1000,
    "models": "gmm,ctc",
    "arms": "speed,synthetic,trajectory,pseudo",
    "doses": "",
    "select_minutes": 0.0,
}
_RECORDINGS: _Preset = {
    "models": "ctc",
    "arms": "speed,synthetic,speed+synthetic",
    "doses": "",
    "select_minutes": 0.0,
    "wer": True,
}
# An encoder's features are learnt soon.
_ENCODER: _Preset = {"updates": 1500}
# Spliced speech gains a large encoder nothing clear. The GMM only aligns, and LDA of so many columns would be slow.
_RECORDINGS_ON_ENCODER: _Preset = {"arms": "speed", "updates": 3000, "networks": 4, "gmm": "deltas"}
_RECORDINGS_ON_WHISPER: _Preset = {"arms": "speed,speed+synthetic", "networks": 2}
# Vosk has no encoder. The GMM only aligns.
_FOR_VOSK: _Preset = {"models": "chain", "arms": "speed+synthetic+specaugment", "gmm": "deltas", "wer": True}
_WHISPERS_FEATURES: _Preset = {"encoder_dim": 200}
# A second round would take as long as all the rest, for labels that are 2% better.
_ONE_ROUND: _Preset = {"rounds": 1}

# The corpora of egs/ that stand for users' recordings, and get their settings.
FIELD_CORPORA = ("kichwa", "mboshi", "mboshi_tones")
_LIKE_RECORDINGS = ("recordings", "field-corpus")

# Any other option turns the demo off.
_BESIDE_DEMO = ("work", "nj", "cmd", "stage", "stop_stage", "seed", "seeds")
# The options that TrainingSettings has under the same names.
_SIZES = ("leaves", "gaussians", "updates", "quick", "networks", "frame_subsampling_factor")
# The option behind each field of TrainingSettings that an option file may set too.
_SIZE_OPTIONS = {"features": "gmm"} | {name: name for name in _SIZES}
# A teacher's labels are worth their time if they add this share to the transcribed speech.
_WORTH_LABELLING = 0.25


class GmmSize(NamedTuple):
    """As train-tri takes them."""

    features: str
    leaves: int
    gaussians: int


@dataclass(frozen=True)
class Circumstances:
    """What the presets depend on, besides the options."""

    # Whether KALDI_ROOT is set.
    has_kaldi: bool = False
    # What recordings are trained on without --encoder. Once a work dir has features, it is their encoder, or none.
    usual_encoder: str = USUAL_ENCODER
    # The minutes of untranscribed audio among the recordings, for each minute of training speech.
    untranscribed_share: float = 0.0
    # Of the triphone GMM behind --ali.
    own_gmm: GmmSize | None = None


@dataclass(frozen=True)
class RecipeSettings:
    """All that the stages go by."""

    # A key of SOURCES.
    source: str
    # The given options over their presets. Those that the fields below settle are read from there.
    options: RecipeOptions
    work: Path
    conf: Path
    encoder: str | None
    paper: str | None
    arms: list[Arm]
    doses: list[float]
    select_minutes: float
    # Whether a teacher labels the untranscribed audio among the recordings.
    labels_own_audio: bool
    study: StudyOptions
    # The options of the teachers, which --align-with puts on other features than the models.
    teachers: StudyOptions
    # What the first teacher is trained on. None leaves that to self-train.
    teachers_arm: Arm | None
    # The fields of TrainingSettings that the command line set, and that no option file goes over.
    fixed: frozenset[str] = field(compare=False)

    @property
    def is_guided(self) -> bool:
        """Whether the transcripts are checked, and the run speaks plainly and sends the rest to a log."""
        return self.source == "recordings" and not self.paper

    @property
    def self_trains(self) -> bool:
        return self.labels_own_audio or self.options.untranscribed is not None

    @property
    def feature_presets(self) -> _Preset:
        """Options of make-feats, unless encoder/features.conf has them."""
        return _WHISPERS_FEATURES if is_whisper(_encoder_of_recordings(self.options, self.source)) else {}

    @property
    def labelling_presets(self) -> _Preset:
        """Options of self-train, unless selftrain.conf has them."""
        return _ONE_ROUND if _encoder_of_recordings(self.options, self.source) else {}

    @property
    def data(self) -> Path:
        return self.work / "data"

    @property
    def exp(self) -> Path:
        return self.work / "exp"


def resolve(given: RecipeOptions, circumstances: Circumstances) -> RecipeSettings:
    """Raises TrisynthError for options that contradict each other."""
    source = source_of(given)
    options = _over(given, _preset(given, source, circumstances))
    assert options.work and options.conf and options.arms is not None and options.select_minutes is not None
    encoder = None if options.encoder == "none" else options.encoder
    paper = None if options.paper == "none" else options.paper

    arms = parse_arms(options.arms)
    asks_for_labels = any("selftrain" in arm for arm in arms)
    share = circumstances.untranscribed_share
    is_worth_it = share >= _WORTH_LABELLING or (share > 0 and asks_for_labels)
    labels_own_audio = is_worth_it and not options.untranscribed and not paper
    if (labels_own_audio or options.untranscribed) and not asks_for_labels:
        arms += _arms_with_labels(arms, takes_long=bool(_encoder_of_recordings(options, source)))

    study = _study_options(options, source, circumstances)
    teachers = study
    teachers_arm = Arm.named("speed+synthetic") if source in _LIKE_RECORDINGS and encoder and _splices(arms) else None
    if options.align_with and source in _LIKE_RECORDINGS:
        # The teacher is the recogniser that this encoder would give.
        for_models: _Preset = dict.fromkeys(("align_with", "export", "paper", "models", "arms", "engine", "gmm"))
        on_encoder = resolve(replace(given, encoder=options.align_with, **for_models), circumstances)
        teachers, teachers_arm = on_encoder.study, on_encoder.teachers_arm
    elif options.align_with:
        updates = given.updates or _ENCODER["updates"]
        teachers = replace(study, training=replace(study.training, features="lda-mllt", updates=updates))
    settings = RecipeSettings(
        source=source,
        options=options,
        work=options.work,
        conf=options.conf,
        encoder=encoder,
        paper=paper,
        arms=arms,
        doses=convert_list(options.doses or "", float, "--doses"),
        select_minutes=options.select_minutes,
        labels_own_audio=labels_own_audio,
        study=study,
        teachers=teachers,
        teachers_arm=teachers_arm,
        fixed=frozenset(name for name, option in _SIZE_OPTIONS.items() if getattr(given, option) is not None),
    )
    _refuse_contradictions(settings)
    return settings


def source_of(given: RecipeOptions) -> str:
    """The key in SOURCES of the speech that the options choose."""
    has_kaldi_dirs = any((given.train, given.dev, given.test, given.dict, given.lang, given.ali))
    if given.recordings and (has_kaldi_dirs or given.corpus):
        raise TrisynthError("expected --recordings, or Kaldi dirs, or --corpus, but only one of them.")
    if given.demo and (given.recordings or has_kaldi_dirs or given.name not in (None, "prompts")):
        raise TrisynthError("the demo has its own speech. Leave --demo out.")
    if given.recordings:
        return "recordings"
    if has_kaldi_dirs:
        return "kaldi-dirs"
    if given.name in FIELD_CORPORA:
        return "field-corpus"
    is_plain_run = given == RecipeOptions(**{name: getattr(given, name) for name in _BESIDE_DEMO})
    return "demo" if given.demo or is_plain_run else "corpus"


def wants_usual_encoder(given: RecipeOptions) -> bool:
    has_own_choice = given.encoder or given.align_with or given.paper not in (None, "none") or given.export == "vosk"
    return source_of(given) in _LIKE_RECORDINGS and not has_own_choice


def _preset(given: RecipeOptions, source: str, circumstances: Circumstances) -> _Preset:
    preset = _USUAL | (_RECORDINGS if source in _LIKE_RECORDINGS else _DEMO if source == "demo" else {})
    if circumstances.own_gmm:
        preset |= {"leaves": circumstances.own_gmm.leaves, "gaussians": circumstances.own_gmm.gaussians}
    if given.export == "vosk":
        preset |= _FOR_VOSK
        if source in _LIKE_RECORDINGS and not given.encoder:
            preset["align_with"] = USUAL_ENCODER
    if wants_usual_encoder(given):
        preset["encoder"] = circumstances.usual_encoder
    if source in _LIKE_RECORDINGS and "chain" not in parse_models(given.models or preset["models"]):
        preset["engine"] = "embedded"
    if (encoder := given.encoder or preset["encoder"]) != "none":
        preset |= _ENCODER
        if source in _LIKE_RECORDINGS:
            preset |= _RECORDINGS_ON_ENCODER | (_RECORDINGS_ON_WHISPER if is_whisper(encoder) else {})
            # On MFCCs the quick pace would cost errors.
            preset["quick"] = given.updates is None
    return preset


def _arms_with_labels(arms: list[Arm], takes_long: bool) -> list[Arm]:
    """If each arm takes long, only the last one is tried with labels."""
    if takes_long:
        return [arms[-1].plus("selftrain") if arms[-1].plus("selftrain").is_valid else Arm.named("selftrain")]
    return list(map(Arm.named, ("selftrain", "selftrain+synthetic") if _splices(arms) else ("selftrain",)))


def _splices(arms: list[Arm]) -> bool:
    return any("synthetic" in arm for arm in arms)


def _encoder_of_recordings(options: RecipeOptions, source: str) -> str:
    """The encoder of their models or of their teacher. Empty if they have none, and for any other speech."""
    encoder = options.align_with or options.encoder or "none"
    return encoder if source in _LIKE_RECORDINGS and encoder != "none" else ""


def is_whisper(encoder: str) -> bool:
    return PLUS not in encoder and "whisper" in Path(encoder).name.lower()


def _over(given: RecipeOptions, preset: _Preset) -> RecipeOptions:
    return replace(given, **{name: value for name, value in preset.items() if getattr(given, name) is None})


def _study_options(options: RecipeOptions, source: str, circumstances: Circumstances) -> StudyOptions:
    engine = options.engine
    if engine == "auto":
        engine = "kaldi" if circumstances.has_kaldi else "embedded"
    gmm = options.gmm
    if gmm == "auto":
        gmm = _usual_gmm(options, engine == "kaldi", circumstances.own_gmm)
    sizes = {name: getattr(options, name) for name in (*_SIZES, "hires")}
    assert options.seed is not None and options.seeds and options.nj and options.cmd is not None
    return StudyOptions(
        models=str(options.models),
        target_text=options.target_text,
        lexicon=options.lexicon,
        characters=source in _LIKE_RECORDINGS and bool(options.wer),
        arpa=options.arpa,
        for_vosk=options.export == "vosk",
        conf=options.conf,
        training=TrainingSettings(features=str(gmm), word_ends=source in _LIKE_RECORDINGS, **sizes),
        seed=options.seed,
        seeds=options.seeds,
        engine=EngineOptions(engine=str(engine), jobs=JobOptions(nj=options.nj, cmd=options.cmd)),
    )


def _usual_gmm(options: RecipeOptions, has_kaldi: bool, own_gmm: GmmSize | None) -> str:
    if options.encoder != "none":
        return "lda-mllt"
    if own_gmm:
        return "lda-mllt" if own_gmm.features == "sat" and not has_kaldi else own_gmm.features
    return "sat" if has_kaldi else "deltas"


def _refuse_contradictions(settings: RecipeSettings) -> None:
    options = settings.options
    ingredients = {name for arm in settings.arms for name in arm.ingredients}
    has_recordings = settings.source == "recordings"
    lacks_kaldi = settings.study.engine.engine != "kaldi"
    needs_kaldi = "needs Kaldi. Set KALDI_ROOT and pass --engine kaldi, or choose"
    contradictions = {
        f"--paper is '{excerpt(str(settings.paper))}'. Expected one of {', '.join(PAPERS)}, none.": (
            settings.paper not in (None, *PAPERS)
        ),
        "--letters and --tier are for --recordings.": (
            (options.letters and settings.source not in _LIKE_RECORDINGS) or (options.tier and not has_recordings)
        ),
        "--new-sets and --word-times are for --recordings.": (options.new_sets or options.word_times)
        and not has_recordings,
        "--new-sets acts in stage 0. Leave --stage out.": options.new_sets and options.stage > 0,
        "--narrow needs --train-minutes.": options.narrow and not options.train_minutes,
        "expected --dict or --lang, not both.": options.dict and options.lang,
        "--ali needs the lang dir of its model as --lang, in place of --dict.": options.ali and not options.lang,
        "Vosk runs a chain model on MFCCs. With --export vosk, leave out --models and --paper, and give an encoder "
        "as --align-with.": options.export == "vosk"
        and (settings.encoder or settings.paper or parse_models(settings.study.models) != ["chain"]),
        "--export vosk needs Kaldi. Set KALDI_ROOT, and leave --engine out.": options.export == "vosk" and lacks_kaldi,
        "expected --ali or --align-with, not both.": options.ali and options.align_with,
        "expected --encoder or --align-with, not both.": settings.encoder and options.align_with,
        "the papers' experiments are for MFCCs. Use --align-with, or no encoder.": settings.paper and settings.encoder,
        "the papers' experiments take no --untranscribed.": settings.paper and options.untranscribed,
        "the papers' experiments take no --arpa or --quick. trisynth replicate-<paper> has their own options.": (
            settings.paper and (options.arpa or options.quick)
        ),
        "the arm selftrain needs --untranscribed.": (
            "selftrain" in ingredients and not (options.untranscribed or has_recordings)
        ),
        f"--gmm sat {needs_kaldi} lda-mllt.": lacks_kaldi and options.gmm == "sat",
        f"the model chain {needs_kaldi} other --models.": "chain" in parse_models(settings.study.models)
        and lacks_kaldi,
    }
    for message, holds in contradictions.items():
        if holds:
            raise TrisynthError(message)
