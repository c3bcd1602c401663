"""The tables of what an arm may add to the training set: further recorded speech, and synthetic speech."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from steps_py.libs.engine.protocol import TriOptions
from steps_py.libs.experiment.settings import for_engine
from steps_py.libs.experiment.steps import Settings, Target, step
from steps_py.libs.experiment.workdir import AlignedData, WorkDir
from steps_py.libs.synthesis.generators.table import DEFAULT_GENERATOR, GENERATORS
from utils_py.errors import TrisynthError
from utils_py.feat.config import have_same_options

# Gives an aligned training set with further recordings, as data/<name> and exp/<name>_ali.
RecordedSpeech = Callable[[WorkDir, AlignedData, str], AlignedData]


def _with_speed_copies(work: WorkDir, source: AlignedData, name: str) -> AlignedData:
    audio = step("features", work.data(f"{name.removeprefix('train_')}_audio"), "perturb-speed", source.data)
    return work.realigned(work.features(audio, name), source.ali, f"{name}_ali")


def _with_more_speech(work: WorkDir, source: AlignedData, name: str) -> AlignedData:
    if work.more is None:
        raise TrisynthError("the arm more needs further real speech. Pass its data dir as --more.")
    more = work.features(Target(work.more), "more")
    data = step("features", work.data(name), "combine", (source.data, more))
    return work.realigned(data, source.ali, f"{name}_ali")


def _with_labelled_speech(work: WorkDir, source: AlignedData, name: str) -> AlignedData:
    """The alignments are from a new GMM, so that a hybrid network gets the larger tree too."""
    assert work.options.labelled is not None
    labelled = Target(work.options.labelled)
    if not have_same_options(labelled.path, work.train.path):
        labelled = work.features(labelled, "selftrain")
    data = step("features", work.data(name), "combine", (source.data, labelled), drop_partial=True)
    if work.has_encoder_features and work.options.models == "ctc":
        # CTC takes no tree, and these alignments are good enough to cut its chunks by.
        return work.realigned(data, source.ali, f"{name}_ali")
    first = work.realigned(data, source.ali, f"{name}_first_ali")
    engine = work.options.engine.name
    settings = for_engine(engine, TriOptions, work.options_for("gmm").training.gmm_settings)
    inputs = (data, work.lang, first.ali)
    config = work.option_files("gmm")
    gmm = step("fit", work.exp(f"{name}_gmm"), "train-tri", *inputs, config=config, engine=engine, **settings)
    return work.realigned(data, gmm, f"{name}_ali")


RECORDED_KINDS: dict[str, RecordedSpeech] = {
    "speed": _with_speed_copies,
    "more": _with_more_speech,
    "selftrain": _with_labelled_speech,
}


@dataclass(frozen=True)
class SynthesisSource:
    """The recorded speech of an arm, which its synthetic speech is made from."""

    # With the features that the synthetic speech is to have.
    speech: AlignedData
    # The same utterances, with the features of the training set.
    original: Target
    # For the names of dirs: what the arm adds to the training set, such as _speed; and that with _hires or a dose.
    recorded_suffix: str
    suffix: str


# Gives the settings of a command that are not in its option file.
CommandSettings = Callable[[WorkDir, SynthesisSource], Settings]


@dataclass(frozen=True)
class SyntheticKind:
    """How an arm makes its synthetic speech. The command takes <data> <lang> <ali-dir> <out-data> and --out-ali."""

    # The option file in --conf, without its ending.
    option_file: str
    settings: CommandSettings
    command: str = "synthesise"
    stage: str = "synthesise"
    # Whether it can be made in a network's hires features. If not, those are computed from its audio.
    takes_any_features: bool = True
    # Whether its transcripts say what its frames sound like, which CTC needs.
    has_true_transcripts: bool = True
    # By training command: the settings that suit this speech.
    training_settings: Mapping[str, Settings] = field(default_factory=dict)


def _generator_settings(generator: str | None) -> CommandSettings:
    return lambda work, source: {"generator": generator, "target_text": work.options.target_text}


# These two fit their models in steps of their own, which need a spectrum. For an encoder, synthesise fits them itself.
def _trajectory_settings(work: WorkDir, source: SynthesisSource) -> Settings:
    settings = _generator_settings("trajectory")(work, source)
    if not work.has_encoder_features:
        data, ali = source.speech
        settings["traj_dir"] = step("fit", work.exp(f"traj{source.suffix}"), "fit", data, work.lang, ali)
    return settings


def _formant_settings(work: WorkDir, source: SynthesisSource) -> Settings:
    settings = _generator_settings("formant")(work, source)
    if not work.has_encoder_features:
        tracks = work.exp(f"formants{source.recorded_suffix}")
        settings["formant_dir"] = step("fit", tracks, "track-formants", source.original)
    return settings


# Frames that are drawn from Gaussians lie further from real ones than spliced frames do. So they only steady a GMM's
# thinnest states, and a network gets fewer of them, with batch statistics of their own.
_FOR_SAMPLED_SPEECH: dict[str, Settings] = {
    "train-tri": {"tree_share": 0, "prior_frames": 10},
    "train-nnet": {"synthetic_share": 0.5, "separate_norm": True},
    "train-chain": {"synthetic_share": 0.5},
}

SYNTHETIC_KINDS: dict[str, SyntheticKind] = {
    # The generator that suits the features, or the one that synthesis.conf names.
    "synthetic": SyntheticKind("synthesis", _generator_settings(None)),
    "formant": SyntheticKind("formant", _formant_settings),
    "trajectory": SyntheticKind("trajectory", _trajectory_settings, training_settings=_FOR_SAMPLED_SPEECH),
    # Pseudo-utterances are labelled by the GMM, so they need its features.
    "pseudo": SyntheticKind(
        "pseudo",
        lambda work, source: {"soft_labels": True},
        command="sample-pseudo",
        stage="pseudo",
        takes_any_features=False,
        has_true_transcripts=False,
        training_settings=_FOR_SAMPLED_SPEECH,
    ),
}
# Any other generator is an ingredient by its own name.
SYNTHETIC_KINDS |= {
    name: SyntheticKind(name, _generator_settings(name))
    for name in GENERATORS
    if name != DEFAULT_GENERATOR and name not in SYNTHETIC_KINDS
}
