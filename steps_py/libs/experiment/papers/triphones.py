"""The experiments of Badenhorst and Davel on synthetic triphones from trajectories."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from steps_py.libs.context.coverage import count_coverage
from steps_py.libs.context.triphones import Inventory, Triphone, triphones_of
from steps_py.libs.experiment.papers.protocol import Experiment, Paper
from steps_py.libs.experiment.papers.recipe import PaperRecipe, read_test_errors
from steps_py.libs.experiment.papers.triphone_steps import TriphoneSteps
from steps_py.libs.experiment.steps import Target
from steps_py.libs.scoring.scores import Score
from steps_py.libs.scoring.sheets import Sheet, error_change
from steps_py.libs.trajectory.cepstra import read_fit
from steps_py.libs.trajectory.frontend import JOINS
from utils_py.runtime.options import option


class _PaperFit(NamedTuple):
    """A row of the paper's Table I: what trajectories are fitted to, and how well they fit."""

    fit_to: str
    arma: bool
    weighted_mse: float
    correlation: float


class _PaperSystem(NamedTuple):
    """A row of the paper's Table III."""

    # The examples made of each unseen triphone, and the number of examples that rare ones are raised to.
    unseen: int
    rare: int
    # Phone accuracy in percent, with each of _TRANSFORMS.
    accuracies: tuple[float, float]


_PAPER_FITS = {
    "Cepstral": _PaperFit("cepstra", arma=False, weighted_mse=0.1836, correlation=0.9133),
    "Spectral": _PaperFit("spectra", arma=False, weighted_mse=0.0633, correlation=0.9672),
    "Spectral (ARMA 6)": _PaperFit("spectra", arma=True, weighted_mse=0.0177, correlation=0.9834),
}
# The paper's Figure 3: how many triphones have fewer than so many examples.
_PAPER_RARE_COUNTS = {2: 692, 3: 1127, 5: 1616, 10: 2189}
_PAPER_SYSTEMS = {
    "Control": _PaperSystem(0, 0, (78.31, 78.65)),
    "Reconstruct 1": _PaperSystem(1, 0, (78.66, 79.54)),
    "Reconstruct 2": _PaperSystem(2, 0, (79.33, 79.87)),
    "Reconstruct 3": _PaperSystem(3, 0, (78.76, 79.40)),
    "Reconstruct 4": _PaperSystem(5, 0, (78.26, 79.16)),
    "Reconstruct 5": _PaperSystem(10, 0, (76.54, 79.08)),
    "Rare 1": _PaperSystem(0, 2, (79.26, 79.70)),
    "Rare 2": _PaperSystem(0, 3, (79.95, 80.04)),
    "Rare 3": _PaperSystem(0, 5, (79.56, 80.39)),
    "Rare 4": _PaperSystem(0, 10, (77.34, 79.31)),
    "Combined 1": _PaperSystem(2, 2, (78.47, 80.55)),
    "Combined 2": _PaperSystem(1, 3, (79.48, 80.82)),
    "Combined 3": _PaperSystem(2, 3, (79.46, 79.99)),
    "Combined 4": _PaperSystem(3, 3, (79.39, 80.40)),
    "Combined 5": _PaperSystem(3, 5, (78.89, 80.30)),
    "Combined 6": _PaperSystem(5, 5, (78.53, 79.54)),
    "Combined 7": _PaperSystem(10, 10, (75.96, 78.33)),
}
_CONTROL = "Control"
_BEST_IN_PAPER = "Combined 2"
_TRANSFORMS = ("deltas", "semitied")


@dataclass(frozen=True)
class TriphoneOptions:
    """The options of replicate-triphones alone."""

    test_labels: bool = option(
        False, "take the wanted triphones from the test labels, as the paper does; rows are marked"
    )
    joins: str = option("joint", "how stable values meet in the training features of Table III", choices=JOINS)


def _fit_cell(weighted_mse: float, correlation: float) -> str:
    return f"{weighted_mse:.4f} / {correlation:.4f}"


def fit_table(recipe: PaperRecipe, options: TriphoneOptions) -> Experiment:
    """How near trajectories come to the frames of dev (section V-A, Table I)."""
    steps = TriphoneSteps(recipe)
    ctm = steps.dev_ctm()
    fit_dirs = {}
    for number, (title, paper) in enumerate(_PAPER_FITS.items(), 1):
        spectra = steps.arma_spectra("dev") if paper.arma else steps.spectra("dev")
        for joins in JOINS:
            settings = {"joins": joins, "fit_to": paper.fit_to}
            fit_dirs[title, joins] = steps.trajectory_cepstra(f"dev_fit{number}_{joins}", spectra, ctm, **settings)

    def sheet() -> Sheet:
        rows = [["Features", "Paper", *(f"Ours, {joins}" for joins in JOINS)]]
        for title, paper in _PAPER_FITS.items():
            row = [title, _fit_cell(paper.weighted_mse, paper.correlation)]
            for joins in JOINS:
                quality = read_fit(fit_dirs[title, joins].path)
                row.append(_fit_cell(quality.weighted_mse, quality.correlation))
            rows.append(row)
        note = "Weighted MSE / correlation on dev, for each way of joining the two stable values of a phone."
        return Sheet("Table I: how well trajectories fit", rows, note)

    return Experiment(fit_dirs.values(), sheet)


def _test_triphones(recipe: PaperRecipe) -> Counter[Triphone]:
    """Those of the test transcripts, each between two pauses."""
    lang = recipe.phone_set
    counts = Counter[Triphone]()
    for phones in recipe.reference_phones(recipe.test).values():
        counts.update(triphones_of([lang.pause, *phones, lang.pause], lang))
    return counts


def coverage_table(recipe: PaperRecipe, options: TriphoneOptions) -> Experiment:
    """How many of the test set's triphones training has, or can build from its diphones (section V-B, Table II)."""

    def sheet() -> Sheet:
        inventory = Inventory.of_corpus(recipe.corpus)
        types, _ = count_coverage(_test_triphones(recipe), inventory, 0)
        counts = (
            ("Training", 3754, len(inventory.triphones)),
            ("Test", 3653, types["wanted"]),
            ("Test, seen", 2608, types["seen"]),
            ("Test, unseen", 1045, types["unseen"]),
            ("Unseen, constructable from diphones", 929, types["constructable"]),
            ("Unseen, not constructable", 116, types["unseen"] - types["constructable"]),
        )
        rows = [["Triphones", "Paper", "Ours"]]
        rows += [[title, f"{paper:,}", f"{ours:,}"] for title, paper, ours in counts]
        return Sheet("Table II: triphones of training and test", rows, "The test labels are only counted here.")

    return Experiment((), sheet)


def examples_table(recipe: PaperRecipe, options: TriphoneOptions) -> Experiment:
    """How many triphones training has only a few times (section V-B, Figure 3)."""

    def sheet() -> Sheet:
        training_triphones = Inventory.of_corpus(recipe.corpus).triphones
        test_triphones = _test_triphones(recipe)
        rows = [["Examples in training", "Paper", "Ours, all", "Ours, also in test"]]
        for limit, paper in _PAPER_RARE_COUNTS.items():
            rare = {triphone for triphone, count in training_triphones.items() if count < limit}
            rare_in_test = rare & test_triphones.keys()
            rows.append([f"Under {limit}", f"{paper:,}", f"{len(rare):,}", f"{len(rare_in_test):,}"])
        mean_examples = training_triphones.total() / len(training_triphones)
        note = f"A triphone of training has {mean_examples:.1f} examples on average; the paper's have 5."
        return Sheet("Figure 3: rarely seen triphones", rows, note)

    return Experiment((), sheet)


class _System(NamedTuple):
    """A row of our Table III: what it is trained on, and the paper's row if there is one."""

    real: Target
    synthetic: Target | None = None
    paper: _PaperSystem | None = None


def _accuracy_systems(steps: TriphoneSteps, options: TriphoneOptions) -> dict[str, _System]:
    """By their titles. Rows that use test labels are marked, and the paper's best is then repeated without them."""
    trajectories = steps.training_trajectories(options.joins)

    def with_synthetic(paper: _PaperSystem, from_test: bool) -> _System:
        synthetic = steps.synthetic_cepstra(trajectories, paper.unseen, paper.rare, from_test)
        return _System(trajectories, synthetic, paper)

    systems = {"Plain MFCCs": _System(steps.recipe.train), "ARMA alone": _System(steps.arma_cepstra("train"))}
    for title, paper in _PAPER_SYSTEMS.items():
        if title == _CONTROL:
            systems[title] = _System(trajectories, paper=paper)
        elif options.test_labels:
            systems[f"{title} *"] = with_synthetic(paper, from_test=True)
        else:
            systems[title] = with_synthetic(paper, from_test=False)
    if options.test_labels:
        systems[_BEST_IN_PAPER] = with_synthetic(_PAPER_SYSTEMS[_BEST_IN_PAPER], from_test=False)
    return systems


def _accuracy_note(recipe: PaperRecipe, options: TriphoneOptions) -> str:
    sentences = ["Phone accuracy on test in percent, and its change from the control with a 95% interval."]
    if options.test_labels:
        sentences.append("* Uses test labels to choose the triphones, as the paper does.")
    source = "the target text" if recipe.args.target_text else "the dev labels"
    sentences.append(f"Unmarked rows take their triphones from {source}.")
    return " ".join(sentences)


def accuracy_table(recipe: PaperRecipe, options: TriphoneOptions) -> Experiment:
    """Phone accuracy with each amount of synthetic triphones (sections V-C to V-F, Table III)."""
    steps = TriphoneSteps(recipe)
    systems = _accuracy_systems(steps, options)
    score_dirs = {
        (title, transform): steps.score(system.real, transform, system.synthetic)
        for title, system in systems.items()
        for transform in _TRANSFORMS
    }

    def sheet() -> Sheet:
        errors = read_test_errors(score_dirs)
        rows = [["System", "Unseen", "Rare", "Paper", "Ours", "Change", "Paper, semitied", "Ours", "Change"]]
        for title, system in systems.items():
            if system.paper:
                row = [title, str(system.paper.unseen or ""), str(system.paper.rare or "")]
                paper_cells = [f"{accuracy:.2f}" for accuracy in system.paper.accuracies]
            else:
                row = [title, "", ""]
                paper_cells = ["", ""]
            for transform, paper_cell in zip(_TRANSFORMS, paper_cells, strict=True):
                ours = errors[title, transform]
                # Accuracy rises by as much as the control has more errors.
                accuracy_change = error_change(errors[_CONTROL, transform], ours)
                row += [paper_cell, f"{100 - ours.rate:.2f}", accuracy_change]
            rows.append(row)
        return Sheet("Table III: phone accuracy with synthetic triphones", rows, _accuracy_note(recipe, options))

    return Experiment(score_dirs.values(), sheet)


def cost_table(recipe: PaperRecipe, options: TriphoneOptions) -> Experiment:
    """What it costs to train on trajectories and not on the frames themselves, before any synthetic speech."""
    steps = TriphoneSteps(recipe)
    # By the features of training, and those of dev and test.
    control = ("ARMA", "ARMA")
    score_dirs = {control: steps.score(steps.arma_cepstra("train"))}
    for joins in JOINS:
        score_dirs[f"Trajectories, {joins}", "ARMA"] = steps.score(steps.training_trajectories(joins))
    in_speech_alone = steps.training_trajectories("joint", fit_silence=False)
    score_dirs["Trajectories, joint, in speech alone", "ARMA"] = steps.score(in_speech_alone)
    for joins in ("joint", "separate"):
        model = steps.model(steps.training_trajectories(joins))
        held_out = (steps.second_pass_trajectories("dev", joins), steps.second_pass_trajectories("test", joins))
        score_dirs[f"Trajectories, {joins}", "Two-pass trajectories"] = recipe.score(model, held_out, suffix="_second")

    def sheet() -> Sheet:
        scores = {features: Score.read(score_dir.path) for features, score_dir in score_dirs.items()}
        rows = [["Training features", "Test features", "Dev PER", "Test PER", "Change from ARMA"]]
        for features, score in scores.items():
            change = error_change(score.test, scores[control].test)
            rows.append([*features, f"{score.dev.rate:.2f}", f"{score.test.rate:.2f}", change])
        return Sheet("What trajectory features cost", rows, "No synthetic speech, and no semitied transform.")

    return Experiment(score_dirs.values(), sheet)


PAPER = Paper(
    directory="triphones",
    tables={
        "fit": fit_table,
        "coverage": coverage_table,
        "examples": examples_table,
        "accuracy": accuracy_table,
        "cost": cost_table,
    },
)
