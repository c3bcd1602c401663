"""Checking the options against the disk, and finding out what the presets depend on."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

from steps_py.commands import load_command
from steps_py.libs.experiment.ingredients import SYNTHETIC_KINDS
from steps_py.libs.experiment.models.table import MODELS
from steps_py.libs.experiment.option_files import StatedOptions
from steps_py.libs.experiment.settings import StudyOptions
from steps_py.libs.experiment.workdir import seconds_of
from steps_py.libs.recipe.amount import require_enough_speech
from steps_py.libs.recipe.options import LAST_BASELINE_STAGE, LIGHT_ENCODER, STAGES, USUAL_ENCODER, RecipeOptions
from steps_py.libs.recipe.own_gmm import OwnGmm
from steps_py.libs.recipe.presets import Circumstances, RecipeSettings, resolve, wants_usual_encoder
from steps_py.libs.recipe.sources.protocol import Source, Speech
from steps_py.libs.recipe.sources.table import SOURCES
from steps_py.libs.recipe.targets import Recipe
from steps_py.libs.synthesis.generators.table import GENERATORS
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError, UnknownFeatures, require_files
from utils_py.feat.config import encoder_config
from utils_py.feat.encoder.checkpoint import Checkpoint
from utils_py.feat.encoder.joining import parts_of
from utils_py.feat.identify import verified_config
from utils_py.runtime.typed import checked_values

_FILE_OPTIONS = ("target_text", "letters", "lexicon", "arpa", "feat_config")
_FEATURES = STAGES.index("features")


def open_recipe(given: RecipeOptions, stage: int = 0) -> Recipe:
    """The recipe as it stands at the start of a stage. Raises TrisynthError for options that cannot work."""
    circumstances = surroundings()
    source = _source(given, circumstances)
    source.check(reads_speech=stage == 0)
    _check_files(source)
    own_gmm = OwnGmm.read(given.lang, given.ali) if given.lang and given.ali else None
    circumstances = replace(circumstances, own_gmm=own_gmm.size if own_gmm else None)
    if stage == 0:
        return Recipe(_source(given, circumstances), own_gmm)

    speech = source.speech()
    if stage == _FEATURES:
        require_files(speech.train.path, [], "Start from --stage 0, which prepares the speech.")
        if not given.train_minutes:
            require_enough_speech(source.settings, speech.train.path)
        _check_feat_config(source.settings, speech)
    else:
        require_files(source.settings.data / "train", [], "Start from --stage 0, or from 1 for the features alone.")
    if speech.untranscribed:
        # A recording with a long transcript is among the untranscribed ones too, for the parts that its text lacks.
        long = seconds_of(speech.long.path) if speech.long else 0
        share = max(seconds_of(speech.untranscribed.path) - long, 0) / (seconds_of(speech.train.path) + long)
        circumstances = replace(circumstances, untranscribed_share=share)
    if wants_usual_encoder(given):
        circumstances = replace(circumstances, usual_encoder=_usual_encoder(source.settings, stage))
    recipe = Recipe(_source(given, circumstances), own_gmm)
    if stage > LAST_BASELINE_STAGE:
        require_files(recipe.ali.path, [], f"Start from --stage {LAST_BASELINE_STAGE}, which trains the baseline.")
    return recipe


def surroundings() -> Circumstances:
    """What is known before any file is read."""
    return Circumstances(has_kaldi=bool(os.environ.get("KALDI_ROOT")))


def check_option_files(options: StudyOptions) -> None:
    """Refuse what a step would refuse in its file only after the stages before it had run."""
    commands = {model.option_file: model.command for model in MODELS.values()}
    commands |= {kind.option_file: kind.command for kind in SYNTHETIC_KINDS.values()}
    commands |= {"specaugment": "train-nnet", "encoder/features": "make-feats"}
    for name, command in commands.items():
        if files := options.option_file(name) + options.option_file(f"encoder/{name}"):
            checked_values(load_command(command).Args, {}, files)
    for name in SYNTHETIC_KINDS.keys() & GENERATORS.keys():
        stated = StatedOptions.read(options.option_file(name) + options.option_file(f"encoder/{name}"))
        if stated.value("generator", str, name) != name:
            raise TrisynthError(f"{stated['generator'].where}--generator is not that of the arm {name}. Remove it.")


def _source(given: RecipeOptions, circumstances: Circumstances) -> Source:
    settings = resolve(given, circumstances)
    # In the working dir, outputs are named as in any Kaldi recipe: data/train, and not /the/way/to/data/train.
    if settings.work.is_dir() and settings.work.samefile("."):
        settings = replace(settings, work=Path())
    return SOURCES[settings.source](settings)


def _check_files(source: Source) -> None:
    options = source.settings.options
    for name in _FILE_OPTIONS:
        path = getattr(options, name)
        if path and not path.is_file():
            raise TrisynthError(f"{path}: no such file, for --{name.replace('_', '-')}. Check the path.")
    require_files(source.settings.conf, [], "Expected a dir of option files as --conf.")
    if options.untranscribed and not source.withholds_rest:
        require_files(options.untranscribed, [], "Expected a folder of audio, or a data dir, as --untranscribed.")


def _usual_encoder(settings: RecipeSettings, stage: int) -> str:
    """Once there are features, the later stages go on with their kind, whatever the network does."""
    if stage > _FEATURES:
        config = encoder_config(settings.data / "train")
        return config["encoder"] if config else "none"
    try:
        for part in parts_of(USUAL_ENCODER):
            Checkpoint.open(part.name)
    except TrisynthError as error:
        raise TrisynthError(
            f"recordings are trained on the encoders {USUAL_ENCODER}, which cannot be had: {error} Dirs are passed "
            f"as --encoder, with + between them. --encoder {LIGHT_ENCODER} is a ninth of the download. To train on "
            "MFCCs instead, with far more errors, pass --encoder none."
        ) from None
    return USUAL_ENCODER


def _check_feat_config(settings: RecipeSettings, speech: Speech) -> None:
    """Dirs that all have features keep them, so --feat-config has to be what made those."""
    given = settings.options.feat_config
    paths = [part.path for part in speech.parts.values()]
    has_features = [(path / "feats.scp").is_file() for path in paths]
    if given and (has_features[0] if settings.encoder or settings.options.ali else all(has_features)):
        try:
            verified_config(DataDir.read(paths[0]), given)
        except UnknownFeatures as error:
            raise TrisynthError(
                f"{error.reason}. The recipe keeps features that are there: leave --feat-config out, "
                "or pass data dirs without feats.scp."
            ) from None
