"""The tables of what an arm may add to the training set: further recorded speech, and synthetic speech."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from steps_py.libs.experiment.steps import Target, step
from steps_py.libs.experiment.workdir import AlignedData, WorkDir
from steps_py.libs.synthesis.generators.table import DEFAULT_GENERATOR, GENERATORS
from utils_py.errors import TrisynthError

# Gives the training set with the further recordings, as a data dir of the given name.
RecordedSpeech = Callable[[WorkDir, str], Target]


def _with_speed_copies(work: WorkDir, name: str) -> Target:
    audio = step("features", work.data("speed_audio"), "perturb-speed", [], work.train)
    return work.features(audio, name)


def _with_more_speech(work: WorkDir, name: str) -> Target:
    if work.more is None:
        raise TrisynthError("the arm more needs further real speech. Pass its data dir as --more.")
    more = work.features(Target(work.more), "more")
    return step("features", work.data(name), "combine", [], work.train, more)


RECORDED_KINDS: dict[str, RecordedSpeech] = {
    "speed": _with_speed_copies,
    "more": _with_more_speech,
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


# Gives the options of a command that are not in its option file. A dir that has to be made first is (option, dir).
CommandOptions = Callable[[WorkDir, SynthesisSource], list[object]]


@dataclass(frozen=True)
class SyntheticKind:
    """How an arm makes its synthetic speech. The command takes <data> <lang> <ali-dir> <out-data> and --out-ali."""

    # The option file in --conf, without its ending.
    option_file: str
    options: CommandOptions
    command: str = "synthesise"
    stage: str = "synthesise"
    # Whether it can be made in a network's hires features. If not, those are computed from its audio.
    takes_any_features: bool = True
    # Whether it is trained on as the two main papers do: pooled with the real speech, and never with CTC.
    as_in_paper: bool = False


def _generator_options(generator: str | None) -> CommandOptions:
    def options(work: WorkDir, source: SynthesisSource) -> list[object]:
        choice = [f"--generator={generator}"] if generator else []
        return [*choice, *work.options.target_text_option]

    return options


# These two fit their models in steps of their own, which need a spectrum. For an encoder, synthesise fits them itself.
def _trajectory_options(work: WorkDir, source: SynthesisSource) -> list[object]:
    options = _generator_options("trajectory")(work, source)
    if work.has_encoder_features:
        return options
    data, ali = source.speech
    fitted = step("fit", work.exp(f"traj{source.suffix}"), "fit", [], data, work.lang, ali)
    return [*options, ("--traj-dir", fitted)]


def _formant_options(work: WorkDir, source: SynthesisSource) -> list[object]:
    options = _generator_options("formant")(work, source)
    if work.has_encoder_features:
        return options
    tracks = step("fit", work.exp(f"formants{source.recorded_suffix}"), "track-formants", [], source.original)
    return [*options, ("--formant-dir", tracks)]


SYNTHETIC_KINDS: dict[str, SyntheticKind] = {
    # The default generator, or the one that synthesis.conf names.
    "synthetic": SyntheticKind("synthesis", _generator_options(None)),
    "formant": SyntheticKind("formant", _formant_options),
    "trajectory": SyntheticKind("trajectory", _trajectory_options, as_in_paper=True),
    # Pseudo-utterances are labelled by the GMM, so they need its features.
    "pseudo": SyntheticKind(
        "pseudo", lambda work, source: [], "sample-pseudo", "pseudo", takes_any_features=False, as_in_paper=True
    ),
}
# Any other generator is an ingredient by its own name.
SYNTHETIC_KINDS |= {
    name: SyntheticKind(name, _generator_options(name))
    for name in GENERATORS
    if name != DEFAULT_GENERATOR and name not in SYNTHETIC_KINDS
}
