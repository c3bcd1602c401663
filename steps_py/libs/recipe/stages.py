"""The ten stages. Each makes its part of the recipe's graph, and takes the dirs of earlier stages as they are."""

from __future__ import annotations

import shlex
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from steps_py.libs.engine.choice import require_kaldi
from steps_py.libs.experiment.models.table import parse_models
from steps_py.libs.experiment.option_files import StatedOptions
from steps_py.libs.experiment.results import format_table
from steps_py.libs.experiment.scheduler import Scheduler
from steps_py.libs.experiment.self_training import SelfTrainingOptions, self_train
from steps_py.libs.experiment.steps import steps_of
from steps_py.libs.experiment.trials import Selection, select_arms
from steps_py.libs.recipe.amount import require_enough_speech
from steps_py.libs.recipe.demo import demo_ending, demo_scores
from steps_py.libs.recipe.opening import open_recipe
from steps_py.libs.recipe.options import STAGES, RecipeOptions
from steps_py.libs.recipe.outcome import summarise
from steps_py.libs.recipe.progress import shown_as_step
from steps_py.libs.recipe.resuming import note_finished, start_run
from steps_py.libs.recipe.sources.protocol import PARTS
from steps_py.libs.recipe.targets import Recipe
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError, log, printable
from utils_py.runtime.tally import logging_to
from utils_py.runtime.typed import from_values

_FIRST_AFTER_BASELINE = STAGES.index("fit")
_LOG = "log/train.log"


def run_recipe(given: RecipeOptions) -> None:
    """Run every stage from --stage to --stop-stage."""
    options = start_run(given)
    for number in options.stage_numbers:
        run_stage(options, number)


def run_stage(options: RecipeOptions, number: int) -> None:
    recipe = open_recipe(options, number)
    title, run = _STAGES[STAGES[number]]
    if recipe.settings.paper and number > _FIRST_AFTER_BASELINE:
        return
    if recipe.settings.paper and number == _FIRST_AFTER_BASELINE:
        title, run = "the paper's experiments", _replicate
    settings = recipe.settings
    heading = f"== Stage {number}: {title} ({time.strftime('%H:%M:%S')})"
    scheduler = Scheduler(settings.study.engine.jobs)
    with ExitStack() as contexts:
        if settings.is_guided:
            (settings.exp / _LOG).parent.mkdir(parents=True, exist_ok=True)
            contexts.enter_context(logging_to(settings.exp / _LOG, "train"))
            contexts.enter_context(shown_as_step(recipe, number, scheduler))
            log.info("%s", heading)
        else:
            print(heading, file=sys.stderr, flush=True)
        contexts.enter_context(scheduler)
        if number:
            _check_overlap(recipe, number, scheduler)
        if number >= _FIRST_AFTER_BASELINE:
            curated = [target for curation in recipe.curations for target in curation.training]
            scheduler.done.update(steps_of([recipe.ali, *map(recipe.features, PARTS), *curated]))
        run(recipe, scheduler)
    note_finished(options, number)


def _check_overlap(recipe: Recipe, number: int, scheduler: Scheduler) -> None:
    """A run that skips stage 0 may have another target text, or features that were made with the overlap."""
    no_overlap = recipe.no_overlap
    *earlier, own_step = steps_of([no_overlap.target])
    scheduler.done.update(earlier)
    if number == recipe.settings.options.stage:
        scheduler.make([no_overlap.target])
    scheduler.done.add(own_step)
    if number < STAGES.index("baseline"):
        return
    for part in filter(no_overlap.changes, PARTS):
        features = recipe.features(part).path
        if DataDir.read(features).utt2spk.keys() - DataDir.read(recipe.raw(part).path).utt2spk.keys():
            raise TrisynthError(
                f"{features}: has speech that is held out, as {no_overlap.target.path / 'skipped.txt'} lists. "
                "Start from --stage 1, which leaves it out."
            )


def _prepare(recipe: Recipe, scheduler: Scheduler) -> None:
    if "chain" in parse_models(recipe.settings.study.models):
        require_kaldi()
    # What else there is to make depends on what the speech holds.
    scheduler.make(recipe.speech.parts.values())
    if not recipe.settings.options.train_minutes:
        require_enough_speech(recipe.settings, recipe.speech.train.path)
    lexicon = recipe.speech.reference_lexicon
    scheduler.make([recipe.lang, recipe.no_overlap.target, *([lexicon] if lexicon else [])])
    require_enough_speech(recipe.settings, recipe.raw("train").path)


def _features(recipe: Recipe, scheduler: Scheduler) -> None:
    # One by one, since the training set needs most of the jobs.
    for part in PARTS:
        scheduler.make([recipe.features(part)], "features")
    # The arms of recordings wait for the transcripts to be checked.
    if recipe.settings.paper or recipe.settings.is_guided:
        return
    comparison = recipe.comparison(with_labels=False)
    if recipe.has_own_features and not recipe.settings.encoder:
        for sentence in comparison.study.network_features():
            log.info("%s", sentence)
    scheduler.make(comparison.targets, "features")


def _baseline(recipe: Recipe, scheduler: Scheduler) -> None:
    if own := recipe.own_gmm:
        if recipe.reason_to_retrain:
            log.info("training a baseline from the alignments of %s, since %s", own.ali_dir, recipe.reason_to_retrain)
        else:
            own.check(recipe.features("train").path)
            log.info("the baseline is the GMM of %s", own.ali_dir)
    scheduler.make([recipe.ali], "baseline")
    scheduler.done.update(steps_of([recipe.ali, *map(recipe.features, PARTS)]))
    for curation in recipe.curations:
        curation.make(scheduler)


def _replicate(recipe: Recipe, scheduler: Scheduler) -> None:
    log.info("a paper has its own models, arms and seeds: --models, --arms and --seed are for --paper none")
    scheduler.make([recipe.paper])
    scheduler.make([recipe.report])


def _fit(recipe: Recipe, scheduler: Scheduler) -> None:
    settings = recipe.settings
    own_audio = recipe.speech.untranscribed
    if own_audio and settings.options.untranscribed:
        log.info("labelling --untranscribed, and not the untranscribed audio among the recordings")
    elif own_audio and not settings.labels_own_audio:
        log.info("%s is too short to be worth labelling. --arms speed,selftrain does so anyway", own_audio.path)
    if settings.self_trains:
        config = settings.study.option_file("selftrain")
        presets = StatedOptions.read(config).unstated(settings.labelling_presets)
        rounds = from_values(SelfTrainingOptions, presets | {"exclude": recipe.features("test").path}, config)
        self_train(recipe.teachers, recipe.untranscribed, rounds, scheduler, settings.teachers_arm)
    if settings.self_trains or settings.is_guided:
        _make_arms("features", recipe, scheduler)
    _make_arms("fit", recipe, scheduler)
    # It needs a spectrum, and enough speech to hold triphones out. The later stages do without it.
    has_rival_generators = any(arm.synthetic in ("trajectory", "formant") for arm in settings.arms)
    if has_rival_generators and not (settings.encoder or recipe.source.is_for_a_recogniser):
        scheduler.make([recipe.diagnostic], optional=True)


def _synthesise(recipe: Recipe, scheduler: Scheduler) -> None:
    if any(arm.synthetic not in (None, "pseudo") for arm in recipe.settings.arms) and not recipe.settings.is_guided:
        scheduler.make([recipe.coverage])
    _make_arms("synthesise", recipe, scheduler)


def _make_arms(stage: str, recipe: Recipe, scheduler: Scheduler) -> None:
    scheduler.make(recipe.comparison().targets, stage)


def _train_networks(recipe: Recipe, scheduler: Scheduler) -> None:
    study = recipe.settings.study
    if study.training.networks >= study.engine.jobs.nj:
        # The networks of one model keep all the jobs busy, to the last model.
        for target in recipe.comparison().targets:
            scheduler.make([target], "nnet")
    else:
        _make_arms("nnet", recipe, scheduler)


def _score(recipe: Recipe, scheduler: Scheduler) -> None:
    settings = recipe.settings
    comparison = recipe.comparison()
    selection = select_arms(comparison.study, settings.select_minutes, scheduler, comparison.arms)
    comparison = replace(comparison, chosen={model: choice.arm for model, choice in selection.choices.items()})
    rows = comparison.tabulate(scheduler, recipe.first_scores)
    if settings.is_guided:
        log.info("%s", "\n".join([*format_table(rows), *selection.verdicts]))
        _end_plainly(recipe, selection, scheduler)
        return
    scheduler.make([recipe.report])
    try:
        words = demo_scores(comparison, rows) if settings.source == "demo" else []
        if words:
            # Side by side with the recogniser, since much of each step is the work of one job.
            scheduler.make([*words, selection.recogniser])
        ending = _make_recogniser(recipe, selection, scheduler) + (demo_ending(words, rows) if words else [])
    finally:
        # The results come after the last step's messages, and stand even if that step fails.
        print("", *format_table(rows), "", *selection.verdicts, "", sep="\n")
        print("Error rates are in percent. The arm selected was chosen on dev alone.")
        print(f"To see and hear the results, open {settings.exp / 'report.html'}.")
        print(f"The table is in {settings.exp / 'results.csv'}, and the new data dirs are in {settings.data}.")
    print(*ending, sep="\n", flush=True)


def _end_plainly(recipe: Recipe, selection: Selection, scheduler: Scheduler) -> None:
    """The summary comes after the recogniser, so that the next run is compared with the one that the user has."""
    exp = recipe.settings.exp
    first, *paths = _make_recogniser(recipe, selection, scheduler)
    log.info("%s", first)
    summary = summarise(recipe, selection, scheduler)
    summary.write(recipe.settings.work)
    if recipe.settings.options.word_times:
        scheduler.make([recipe.word_times])
        paths.append(f"The times of your words and phones are in {recipe.word_times.path}.")
    scheduler.make([recipe.report])
    paths.append(f"To see and hear the errors, open {exp / 'report.html'}. The details are in {exp / _LOG}.")
    print("", *map(printable, paths), "", *summary.lines, sep="\n", flush=True)


def _make_recogniser(recipe: Recipe, selection: Selection, scheduler: Scheduler) -> list[str]:
    """Returns lines for the user."""
    if not (recipe.source.is_for_a_recogniser or selection.study.work.can_recompute_features):
        return ["There is no recogniser, since these features cannot be computed from audio."]
    work = shlex.quote(str(recipe.settings.work))
    lines = [selection.make_recogniser(scheduler), f"To transcribe a recording: trisynth transcribe {work} AUDIO"]
    if recipe.settings.options.export == "vosk":
        scheduler.make([recipe.vosk_model])
        lines.append(f"The model for Vosk is {recipe.vosk_model.path}.")
    return lines


# The title of each, and what it does.
_STAGES: dict[str, tuple[str, Callable[[Recipe, Scheduler], None]]] = {
    "prepare": ("prepare", _prepare),
    "features": ("features", _features),
    "baseline": ("baseline GMM", _baseline),
    "fit": ("label, fit and align", _fit),
    "synthesise": ("synthesise", _synthesise),
    "pseudo": ("pseudo-utterances", partial(_make_arms, "pseudo")),
    "combine": ("combine", partial(_make_arms, "combine")),
    # The baseline is retrained too, so that every arm has had the same number of passes.
    "gmm": ("retrain the GMM", partial(_make_arms, "gmm")),
    "nnet": ("train the neural models", _train_networks),
    "score": ("select and score", _score),
}
