"""The experiments of Dobrišek, Mihelič and Pavešić on phone transition models, and their units with synthesis."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from steps_py.libs.context.categories import CATEGORIES_HELP
from steps_py.libs.experiment.papers.protocol import Experiment, Paper
from steps_py.libs.experiment.papers.recipe import PaperRecipe, read_test_errors
from steps_py.libs.experiment.steps import Target
from steps_py.libs.scoring.errors import Errors
from steps_py.libs.scoring.segments import SegmentOptions, compare_segments
from steps_py.libs.scoring.sheets import Sheet, error_change
from utils_py.ali.labels import LabelOptions, read_segments
from utils_py.errors import Skips
from utils_py.lang.langdir import UNITS
from utils_py.model.modeldir import GmmHmm
from utils_py.runtime.options import option

# The paper's Table 3: words correct / accuracy in percent. Its one row for biphones stands beside both of ours.
_PAPER_RESULTS = {
    "triphone": {"uniform": "83.5 / 80.4", "bigram": "95.8 / 93.9"},
    "left-biphone": {"uniform": "80.3 / 78.4", "bigram": "93.7 / 92.5"},
    "right-biphone": {"uniform": "80.3 / 78.4", "bigram": "93.7 / 92.5"},
    "diphone": {"uniform": "83.0 / 80.6", "bigram": "97.4 / 95.8"},
    "bi-diphone": {"uniform": "84.2 / 81.1", "bigram": "97.6 / 95.7"},
}
_UNTIED_ITERATIONS = 20
_SHIFT_BINS = 9
_GENERATORS = ("splice", "trajectory", "formant")


@dataclass(frozen=True)
class UnitsOptions:
    """The options of replicate-units alone."""

    labels: Path | None = option(None, "table segmentation: timed labels of the data; else <ali-dir> serves")
    unit: str = option("phone", "table recognition: what is recognised", choices=("phone", "word"))
    categories: Path = option(Path("auto"), f"table synthesis: {CATEGORIES_HELP}")
    dose: float = option(10.0, "table synthesis: minutes to make for each real minute", minimum=0.01, maximum=1000)


def _title(kind: str) -> str:
    return "Triphones, merged contexts" if kind == "merged" else f"{kind.capitalize()}s"


def _convert_units(recipe: PaperRecipe, name: str, kind: str, data: Target, ali: Target) -> tuple[Target, Target]:
    """A lang dir for one of UNITS, and the phone alignments `ali` in those units."""
    if kind == "triphone":
        return recipe.lang, ali
    lang_dir = recipe.data_path(f"lang_{name}")
    arguments = (data, recipe.lang, ali, Target(lang_dir))
    converted_ali = recipe.exp(f"{name}_start", "convert-units", *arguments, kind=kind)
    return converted_ali.twin(lang_dir), converted_ali


def _train(recipe: PaperRecipe, options: UnitsOptions, name: str, kind: str, data: Target, ali: Target) -> Target:
    """A tied GMM of one of UNITS; or, for the kind "merged", of triphones whose tree asks about context categories."""
    if kind == "merged":
        inputs = (recipe.train, recipe.lang, recipe.ali)
        lang = recipe.data("lang_merged", "merge-contexts", *inputs, categories=options.categories)
    else:
        lang, ali = _convert_units(recipe, name, kind, data, ali)
    return recipe.gmm(name, data, lang, ali)


def _shift_sheet(title: str, segmentations: Mapping[str, tuple[Path, Path]], note: str) -> Sheet:
    """A row for each (reference, hypothesis): how far the segments of the second lie from those of the first."""
    rows = []
    for name, (reference_path, hypothesis_path) in segmentations.items():
        reference = read_segments(reference_path, LabelOptions())
        hypothesis = read_segments(hypothesis_path, LabelOptions())
        comparison = compare_segments(reference, hypothesis, SegmentOptions(pauses="drop", bins=_SHIFT_BINS), Skips())
        reference_segments = comparison["correct"] + comparison["substitutions"] + comparison["deletions"]
        counts = np.array(comparison["histogram"]["counts"])
        percentages = 100 * counts / max(1, counts.sum())
        rows.append(
            [
                name,
                f"{comparison['correct'] / reference_segments:.1%}",
                f"{comparison['mean_shift']:+.2f}",
                f"{1000 * comparison['mean_error_seconds']:.0f}",
                f"{comparison['within_20ms']:.0%}",
                *(f"{percentage:.0f}" for percentage in percentages),
            ]
        )
    bin_titles = [f"{shift:+g}" if shift else "0" for shift in comparison["histogram"]["shifts"]]
    heading = ["", "Paired", "Mean shift", "Mean error, ms", "Within 20 ms", *bin_titles]
    note += " The last columns are the histogram of shifts, in percent. Pauses are left out."
    return Sheet(title, [heading, *rows], note)


def segmentation_table(recipe: PaperRecipe, options: UnitsOptions) -> Experiment:
    """Where untied biphones and diphones put their boundaries, from two starts (section 4, Figures 1 and 2)."""
    monophones = recipe.exp("mono", "train-mono", recipe.train, recipe.lang, engine=recipe.engine)
    models = {"Monophones": monophones}
    untied = {"untied": True, "iterations": _UNTIED_ITERATIONS}
    for kind in ("left-biphone", "right-biphone", "diphone"):
        lang, ali = _convert_units(recipe, f"mono_{kind}", kind, recipe.train, monophones)
        started = recipe.exp(f"untied_{kind}", "train-mono", recipe.train, lang, start_ali=ali, **untied)
        flat = recipe.exp(f"untied_{kind}_flat", "train-mono", recipe.train, lang, **untied)
        start = "from monophones, moved" if kind == "diphone" else "from monophones"
        models[f"{_title(kind)}, {start}"] = started
        models[f"{_title(kind)}, flat start"] = flat

    def sheet() -> Sheet:
        reference = options.labels or recipe.ali.path
        segmentations = {title: (reference, model.path) for title, model in models.items()}
        reference_name = "its labels" if options.labels else "those given"
        note = (
            f"Untied models' alignments of the training speech, against {reference_name}. "
            "A diphone is paired with its second phone, so a true one lies at -0.5."
        )
        return _shift_sheet("Figures 1 and 2: where the segments lie", segmentations, note)

    return Experiment(models.values(), sheet)


def _correct_and_accuracy(errors: Errors) -> str:
    """The two figures of HTK, in percent. Only accuracy counts insertions."""
    reference_length, _, insertions, _ = np.sum(list(errors.by_utterance.values()), axis=0)
    accuracy = 100 - errors.rate
    correct = accuracy + 100 * insertions / reference_length
    return f"{correct:.1f} / {accuracy:.1f}"


def recognition_table(recipe: PaperRecipe, options: UnitsOptions) -> Experiment:
    """Each kind of unit without a grammar and with a bigram (section 5, Table 3)."""
    unit = options.unit
    uniform = recipe.data(f"lm_{unit}_uniform", "make-lm", recipe.train, recipe.lang, unit=unit, uniform=True)
    bigram = recipe.language_model(unit)
    models = {kind: _train(recipe, options, kind, kind, recipe.train, recipe.ali) for kind in UNITS}
    score_dirs = {}
    for kind, model in models.items():
        score_dirs[kind, "uniform"] = recipe.score(model, lm=uniform, suffix=f"_{unit}_uniform")
        score_dirs[kind, "bigram"] = recipe.score(model, lm=bigram, suffix=f"_{unit}")

    def sheet() -> Sheet:
        errors = read_test_errors(score_dirs)
        rows = [["Units", "States", "Gaussians", "No grammar", "Paper", "Bigram", "Paper", "Change in errors, bigram"]]
        for kind, model in models.items():
            gmms = GmmHmm.read(model.path, recipe.phone_set).gmms
            gaussians = gmms.offsets[-1]
            row = [_title(kind), str(len(gmms.pdfs)), f"{gaussians:,}"]
            for grammar in ("uniform", "bigram"):
                row += [_correct_and_accuracy(errors[kind, grammar]), _PAPER_RESULTS[kind][grammar]]
            row.append(error_change(errors[kind, "bigram"], errors["triphone", "bigram"]))
            rows.append(row)
        return Sheet(
            "Table 3: recognition", rows, f"Test {unit}s correct / accuracy, in percent. The paper's are words."
        )

    return Experiment(score_dirs.values(), sheet)


def _with_spliced_speech(recipe: PaperRecipe, options: UnitsOptions, use_categories: bool) -> tuple[Target, Target]:
    """The real speech with spliced speech, and their alignments."""
    name = "spliced"
    settings = {"audio": False, "target_text": recipe.args.target_text, "dose": options.dose}
    if use_categories:
        name += "_merged"
        settings["categories"] = options.categories
    return recipe.data_with_alignments(name, "augment", recipe.train, recipe.lang, recipe.ali, **settings)


def synthesis_table(recipe: PaperRecipe, options: UnitsOptions) -> Experiment:
    """Whether other units and spliced speech, two answers to unseen triphones, add up. This is not in the paper."""
    kinds = (*UNITS, "merged")
    score_dirs = {}
    for kind in kinds:
        data, ali = _with_spliced_speech(recipe, options, use_categories=kind == "merged")
        real_model = _train(recipe, options, kind, kind, recipe.train, recipe.ali)
        spliced_model = _train(recipe, options, f"{kind}_spliced", kind, data, ali)
        score_dirs[kind, "real"] = recipe.score(real_model, suffix="_phone")
        score_dirs[kind, "spliced"] = recipe.score(spliced_model, suffix="_phone")

    def sheet() -> Sheet:
        errors = read_test_errors(score_dirs)
        control = errors["triphone", "real"]
        rows = [["Units", "Real speech", "Change", "With spliced speech", "Change"]]
        for kind in kinds:
            row = [_title(kind)]
            for speech in ("real", "spliced"):
                row += [f"{errors[kind, speech].rate:.2f}", error_change(errors[kind, speech], control)]
            rows.append(row)
        note = (
            "Test PER of GMMs of one size, and its change from triphones on real speech. "
            "The last row synthesises with categories too."
        )
        return Sheet("Units and synthesis, alone and together", rows, note)

    return Experiment(score_dirs.values(), sheet)


def realignment_table(recipe: PaperRecipe, options: UnitsOptions) -> Experiment:
    """The paper's comparison of segmentations (section 2), as a check on the boundaries that each generator claims."""
    ali_dirs = []
    segmentations = {}
    for generator in _GENERATORS:
        settings = {"plan": "text", "dose": 1, "audio": False, "target_text": recipe.args.target_text}
        inputs = (recipe.train, recipe.lang, recipe.ali)
        data = recipe.data(generator, "synthesise", *inputs, generator=generator, **settings)
        ali = recipe.exp(f"{generator}_realigned", "align", data, recipe.lang, recipe.ali, engine=recipe.engine)
        ali_dirs.append(ali)
        segmentations[generator] = (data.path / "phones.ctm", ali.path)
    note = "Synthetic speech as the real speech's model aligns it, against the boundaries that were generated."
    return Experiment(ali_dirs, lambda: _shift_sheet("Realigning synthetic speech", segmentations, note))


PAPER = Paper(
    directory="units",
    tables={
        "segmentation": segmentation_table,
        "recognition": recognition_table,
        "synthesis": synthesis_table,
        "realignment": realignment_table,
    },
)
