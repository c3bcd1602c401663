"""The experiments of Ghaffarzadegan, Bořil and Hansen on networks trained with pseudo-utterances from a GMM-UBM."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from steps_py.libs.engine.protocol import CHUNK_FRAMES, CHUNKS
from steps_py.libs.experiment.papers.protocol import Experiment, Paper
from steps_py.libs.experiment.papers.recipe import PaperRecipe, read_test_errors
from steps_py.libs.experiment.steps import Target
from steps_py.libs.scoring.errors import Errors
from steps_py.libs.scoring.sheets import Sheet, error_change
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError
from utils_py.feat.stored import num_frames
from utils_py.runtime.options import convert_list, option

# The length of a pseudo-utterance in the paper's section 3.4.
_UTTERANCE_FRAMES = 400
# train-nnet refuses fewer.
_MINIMUM_UPDATES = 10
_SMOOTHING_TITLES = {"none": "No smoothing", "rastalp": "RASTALP", "shuffle": "Frame-Shuffling"}


@dataclass(frozen=True)
class PseudoOptions:
    """The options of replicate-pseudo alone."""

    utterances: str = option("15,75,600", "numbers of pseudo-utterances to try besides 300")
    components: str = option("7,120", "sizes of the UBM to try besides 30")
    acoustic_scales: str = option("0.1,10", "acoustic weights in labelling to try besides 1")
    smoothings: str = option(",".join(_SMOOTHING_TITLES), "the smoothings to try")
    epochs: int = option(2, "epochs of the short schedule", minimum=1, maximum=1e4)
    updates: int = option(1000, "updates of every network in the tables equal and mismatch", minimum=10)
    nnet_config: Path | None = option(None, "option file of train-nnet, for every network")
    other_data: Path | None = option(None, "table mismatch: a small data dir of another domain, to fit the UBM to")
    other_dev: Path | None = option(None, "table mismatch: that domain's data dir to tune on")
    other_test: Path | None = option(None, "table mismatch: that domain's data dir to measure on")


@dataclass(frozen=True)
class _Sampling:
    """How pseudo-utterances are sampled and labelled. The defaults are the point that every sweep goes through."""

    utterances: int = 300
    components: int = 30
    acoustic_scale: float = 1.0


_REAL_ONLY = _Sampling(utterances=0)
# The paper's PER on neutral speech in percent, by sampling and smoothing, where its text gives one.
_PAPER_PER = {
    (_REAL_ONLY, "none"): 62.0,
    (_Sampling(utterances=15), "none"): 36.0,
    (_Sampling(), "none"): 14.5,
    (_Sampling(components=7), "none"): 13.1,
    (_Sampling(), "rastalp"): 60.5,
    (_Sampling(components=7), "shuffle"): 13.0,
}


class _Schedule(NamedTuple):
    """How long a network is trained. The unit is the option of train-nnet that takes the amount."""

    amount: int
    unit: Literal["epochs", "updates"]


class _FrontEnd(NamedTuple):
    """The real speech in the features that go with one smoothing."""

    train: Target
    ali: Target
    dev: Target
    test: Target


def _smoothings(options: PseudoOptions) -> list[str]:
    names = list(dict.fromkeys(options.smoothings.replace(",", " ").split()))
    if not names or any(name not in _SMOOTHING_TITLES for name in names):
        raise TrisynthError(f"--smoothings is '{options.smoothings}'. Expected some of {','.join(_SMOOTHING_TITLES)}.")
    return names


def _samplings(options: PseudoOptions) -> list[_Sampling]:
    """Real speech alone, and then three sweeps. Each moves one setting away from the defaults."""
    counts = {_REAL_ONLY.utterances, _Sampling().utterances, *convert_list(options.utterances, int, "--utterances")}
    sizes = convert_list(options.components, int, "--components")
    scales = convert_list(options.acoustic_scales, float, "--acoustic-scales")
    samplings = [_Sampling(utterances=count) for count in sorted(counts)]
    samplings += [_Sampling(components=size) for size in sizes]
    samplings += [_Sampling(acoustic_scale=scale) for scale in scales]
    return list(dict.fromkeys(samplings))


def _front_end(recipe: PaperRecipe, smoothing: str) -> _FrontEnd:
    """As in the paper, RASTALP filters the real speech too. That takes a GMM of its own."""
    if smoothing != "rastalp":
        return _FrontEnd(recipe.train, recipe.ali, recipe.dev, recipe.test)
    filtered = {
        part: recipe.data(f"{part}_rastalp", "smooth-feats", data, filter="rastalp")
        for part, data in recipe.parts.items()
    }
    gmm = recipe.gmm("gmm_rastalp", filtered["train"], recipe.lang, recipe.ali)
    return _FrontEnd(filtered["train"], gmm, filtered["dev"], filtered["test"])


def _training_data(
    recipe: PaperRecipe, sampling: _Sampling, smoothing: str, ubm_data: Target | None = None
) -> tuple[Target, Target]:
    """The real speech with its pseudo-utterances, and their alignments. Without `ubm_data` the UBM fits the former."""
    real = _front_end(recipe, smoothing)
    if not sampling.utterances:
        return real.train, real.ali
    name = f"utterances{sampling.utterances}_components{sampling.components}"
    name += f"_scale{sampling.acoustic_scale:g}_{smoothing}"
    if ubm_data:
        name += "_other"
    pseudo, pseudo_ali = recipe.data_with_alignments(
        name,
        "sample-pseudo",
        real.train,
        recipe.lang,
        real.ali,
        utterances=sampling.utterances,
        components=sampling.components,
        frames=_UTTERANCE_FRAMES,
        acoustic_scale=sampling.acoustic_scale,
        audio=False,
        shuffle=smoothing == "shuffle",
        rastalp=smoothing == "rastalp",
        ubm_data=ubm_data,
    )
    alignments = (real.ali, pseudo_ali)
    return recipe.data_with_alignments(f"with_{name}", "combine", (real.train, pseudo), ali=alignments, audio=False)


def _network(recipe: PaperRecipe, options: PseudoOptions, data: Target, ali: Target, schedule: _Schedule) -> Target:
    """Real and pseudo-utterances are pooled from the first update to the last, as in the paper."""
    settings = {"engine": recipe.engine, "synthetic_share": 1, "last_phase": 0, schedule.unit: schedule.amount}
    config = [options.nnet_config] if options.nnet_config else []
    name = f"{data.path.name}_{schedule.amount}{schedule.unit}_{recipe.engine}"
    return recipe.exp(name, "train-nnet", data, recipe.lang, ali, config=config, **settings)


def _score(
    recipe: PaperRecipe, options: PseudoOptions, sampling: _Sampling, smoothing: str, schedule: _Schedule
) -> Target:
    data, ali = _training_data(recipe, sampling, smoothing)
    front_end = _front_end(recipe, smoothing)
    return recipe.score(_network(recipe, options, data, ali, schedule), (front_end.dev, front_end.test))


def _sampling_cells(sampling: _Sampling) -> list[str]:
    if not sampling.utterances:
        return ["0", "", ""]
    return [str(sampling.utterances), f"{sampling.components:g}", f"{sampling.acoustic_scale:g}"]


def _result_cell(errors: Errors, control: Errors, paper_per: float | None) -> str:
    cell = f"{errors.rate:.2f}"
    if change := error_change(errors, control):
        cell += f", {change}"
    if paper_per is not None:
        cell += f" [{paper_per}]"
    return cell


def _sweeps(recipe: PaperRecipe, options: PseudoOptions, title: str, schedule: _Schedule) -> Experiment:
    """A row for each sampling, and a column for each smoothing."""
    samplings = _samplings(options)
    smoothings = _smoothings(options)
    score_dirs = {
        (sampling, smoothing): _score(recipe, options, sampling, smoothing, schedule)
        for sampling in samplings
        for smoothing in smoothings
    }
    # The paper's figures stand only beside networks that were trained for a number of epochs.
    paper_per = _PAPER_PER if schedule.unit == "epochs" else {}

    def sheet() -> Sheet:
        errors = read_test_errors(score_dirs)
        rows = [["Pseudo-utterances", "UBM", "Acoustic weight", *(_SMOOTHING_TITLES[name] for name in smoothings)]]
        for sampling in samplings:
            row = _sampling_cells(sampling)
            for smoothing in smoothings:
                system = (sampling, smoothing)
                row.append(_result_cell(errors[system], errors[_REAL_ONLY, smoothing], paper_per.get(system)))
            rows.append(row)
        note = "Test PER in percent, and its change from the first row with a 95% interval."
        if paper_per:
            note += " The paper's PER is in square brackets."
        return Sheet(title, rows, note)

    return Experiment(score_dirs.values(), sheet)


def short_table(recipe: PaperRecipe, options: PseudoOptions) -> Experiment:
    """The sweeps of sections 3.4 and 3.5 for a fixed number of epochs, so that more data also means more updates."""
    return _sweeps(recipe, options, f"The sweeps at {options.epochs} epochs", _Schedule(options.epochs, "epochs"))


def equal_table(recipe: PaperRecipe, options: PseudoOptions) -> Experiment:
    """The same sweeps, with as many updates for every network."""
    return _sweeps(recipe, options, f"The sweeps at {options.updates:,} updates", _Schedule(options.updates, "updates"))


def length_table(recipe: PaperRecipe, options: PseudoOptions) -> Experiment:
    """The sweep over the number of pseudo-utterances, each network beside one trained as long on real speech alone."""
    smoothing = _smoothings(options)[0]
    samplings = [sampling for sampling in _samplings(options) if sampling == _Sampling(sampling.utterances)]
    train = DataDir.read(recipe.train.path, need=["feats.scp"])
    real_frames = sum(num_frames(train, utterance) for utterance in train.utterances)

    def updates(sampling: _Sampling) -> int:
        """What train-nnet makes of the epochs."""
        frames = real_frames + sampling.utterances * _UTTERANCE_FRAMES
        return math.ceil(options.epochs * frames / (CHUNKS * CHUNK_FRAMES))

    short = _Schedule(options.epochs, "epochs")
    score_dirs = {sampling: _score(recipe, options, sampling, smoothing, short) for sampling in samplings}
    control_dirs = {}
    for sampling in samplings[1:]:
        as_long = _Schedule(max(_MINIMUM_UPDATES, updates(sampling)), "updates")
        control_dirs[sampling] = _score(recipe, options, _REAL_ONLY, smoothing, as_long)

    def sheet() -> Sheet:
        errors = read_test_errors(score_dirs)
        rows = [
            ["Pseudo-utterances", "Updates", "PER with them", "PER of real speech alone", "What they add"],
            ["0", str(updates(_REAL_ONLY)), "", f"{errors[_REAL_ONLY].rate:.2f}", ""],
        ]
        for sampling, control in read_test_errors(control_dirs).items():
            rates = [f"{errors[sampling].rate:.2f}", f"{control.rate:.2f}"]
            change = error_change(errors[sampling], control)
            rows.append([str(sampling.utterances), str(updates(sampling)), *rates, change])
        note = (
            f"Each row's two networks have the updates of {options.epochs} epochs "
            "over the real and the pseudo-utterances."
        )
        return Sheet("How much is only longer training", rows, note)

    return Experiment([*score_dirs.values(), *control_dirs.values()], sheet)


def mismatch_table(recipe: PaperRecipe, options: PseudoOptions) -> Experiment:
    """Whether a UBM of a little speech from another domain helps on that domain."""
    if not (options.other_data and options.other_dev and options.other_test):
        raise TrisynthError("the table mismatch needs --other-data, --other-dev and --other-test.")
    control = "Real speech alone"
    training_sets = {control: (recipe.train, recipe.ali)}
    for smoothing in _smoothings(options):
        # The other domain's speech is not filtered.
        if smoothing == "rastalp":
            continue
        for source, ubm_data in (("training speech", None), ("other domain", Target(options.other_data))):
            title = f"UBM of the {source}, {_SMOOTHING_TITLES[smoothing]}"
            training_sets[title] = _training_data(recipe, _Sampling(), smoothing, ubm_data)

    schedule = _Schedule(options.updates, "updates")
    models = {title: _network(recipe, options, data, ali, schedule) for title, (data, ali) in training_sets.items()}
    models["GMM"] = recipe.ali
    held_out = (Target(options.other_dev), Target(options.other_test))
    score_dirs = {title: recipe.score(model, held_out, suffix="_on_other") for title, model in models.items()}

    def sheet() -> Sheet:
        errors = read_test_errors(score_dirs)
        rows = [["System", "PER", "Change"]]
        for title in models:
            rows.append([title, f"{errors[title].rate:.2f}", error_change(errors[title], errors[control])])
        note = f"Test PER on the other domain, with 300 pseudo-utterances and {options.updates:,} updates."
        return Sheet("A UBM from another domain", rows, note)

    return Experiment(score_dirs.values(), sheet)


PAPER = Paper(
    directory="pseudo_paper",
    tables={"short": short_table, "equal": equal_table, "length": length_table, "mismatch": mismatch_table},
)
