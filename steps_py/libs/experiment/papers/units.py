"""The experiments of the paper on phone transition models, and its units together with synthesis."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from steps_py.libs.experiment.papers.recipe import Experiment, PaperRecipe, read_scores
from steps_py.libs.experiment.steps import Target
from steps_py.libs.scoring.errors import Errors
from steps_py.libs.scoring.segments import SegmentOptions, compare_segments
from steps_py.libs.scoring.sheets import Sheet, error_change
from utils_py.ali.labels import LabelOptions, read_segments
from utils_py.errors import Skips
from utils_py.lang.langdir import UNITS
from utils_py.model.modeldir import GmmHmm

TABLES = ("segmentation", "recognition", "synthesis", "realignment")
# The paper's Table 3: words correct and accuracy, with no grammar and with a bigram. It has one row for biphones.
_PAPER = {
    "triphone": ("83.5 / 80.4", "95.8 / 93.9"),
    **dict.fromkeys(("left-biphone", "right-biphone"), ("80.3 / 78.4", "93.7 / 92.5")),
    "diphone": ("83.0 / 80.6", "97.4 / 95.8"),
    "bi-diphone": ("84.2 / 81.1", "97.6 / 95.7"),
}
_UNTIED_PASSES = 20


def _correct_and_accuracy(errors: Errors) -> str:
    length, _, inserted, _ = np.sum(list(errors.by_utterance.values()), axis=0)
    return f"{100 - errors.rate + 100 * inserted / length:.1f} / {100 - errors.rate:.1f}"


def _shifts(title: str, pairs: Mapping[str, tuple[Path, Path]], note: str) -> Sheet:
    rows, options = [], SegmentOptions(pauses="drop", bins=9)
    for name, paths in pairs.items():
        ref, hyp = (read_segments(path, LabelOptions()) for path in paths)
        found = compare_segments(ref, hyp, options, Skips())
        counts, correct = np.array(found["histogram"]["counts"]), found["correct"]
        rows.append(
            [
                name,
                f"{correct / (correct + found['substitutions'] + found['deletions']):.1%}",
                f"{found['mean_shift']:+.2f}",
            ]
        )
        rows[-1] += [f"{1000 * found['mean_error_seconds']:.0f}", f"{found['within_20ms']:.0%}"]
        rows[-1] += [f"{share:.0f}" for share in 100 * counts / max(1, counts.sum())]
    heading = [
        "",
        "Paired",
        "Mean shift",
        "Mean error, ms",
        "Within 20 ms",
        *(f"{x:+g}" if x else "0" for x in found["histogram"]["shifts"]),
    ]
    return Sheet(
        title,
        [heading, *rows],
        f"{note} The last columns are the histogram of shifts, in percent. Pauses are left out.",
    )


@dataclass(frozen=True)
class TransitionPaper:
    recipe: PaperRecipe
    labels: Path | None
    unit: str
    categories: Path
    dose: float

    def experiments(self) -> dict[str, Callable[[], Experiment]]:
        return {name: getattr(self, f"_{name}") for name in TABLES}

    def _segmentation(self) -> Experiment:
        recipe = self.recipe
        dirs = {"Monophones": (mono := recipe.exp("mono", "train-mono", [recipe.engine], recipe.train, recipe.lang))}
        for kind in ("left-biphone", "right-biphone", "diphone"):
            lang, ali = recipe.converted(f"mono_{kind}", kind, recipe.train, mono)
            origin = "from monophones" + ", moved" * (kind == "diphone")
            for name, start in ((origin, [("--start-ali", ali)]), ("flat start", [])):
                options = ["--untied", f"--iterations={_UNTIED_PASSES}", *start]
                dirs[f"{kind.capitalize()}s, {name}"] = recipe.exp(
                    f"untied_{kind}" + "_flat" * (not start), "train-mono", options, recipe.train, lang
                )
        pairs = {name: (self.labels or recipe.ali.path, made.path) for name, made in dirs.items()}
        note = (
            "Untied models' alignments of the training speech, against "
            f"{'its labels' if self.labels else 'those given'}. "
            "A diphone is paired with its second phone, so a true one lies at -0.5."
        )
        return Experiment(dirs.values(), lambda: _shifts("Figures 1 and 2: where the segments lie", pairs, note))

    def _model(self, kind: str, data: Target, ali: Target, suffix: str = "") -> Target:
        recipe = self.recipe
        if kind == "merged":
            lang = recipe.data(
                "lang_merged",
                "merge-contexts",
                [f"--categories={self.categories}"],
                recipe.train,
                recipe.lang,
                recipe.ali,
            )
        else:
            lang, ali = recipe.converted(kind + suffix, kind, data, ali)
        return recipe.gmm(kind + suffix, [], data, lang, ali)

    def _recognition(self) -> Experiment:
        recipe = self.recipe
        uniform = recipe.data(
            f"lm_{self.unit}_uniform", "make-lm", [f"--unit={self.unit}", "--uniform"], recipe.train, recipe.lang
        )
        models = {kind: self._model(kind, recipe.train, recipe.ali) for kind in UNITS}
        grammars = {f"_{self.unit}_uniform": uniform, f"_{self.unit}": recipe.language_model(self.unit)}
        dirs = {
            (kind, name): recipe.score(own, lm=lm, suffix=name)
            for kind, own in models.items()
            for name, lm in grammars.items()
        }

        def sheet() -> Sheet:
            scores, rows = (
                read_scores(dirs),
                [
                    [
                        "Units",
                        "States",
                        "Gaussians",
                        "No grammar",
                        "Paper",
                        "Bigram",
                        "Paper",
                        "Change in errors, bigram",
                    ]
                ],
            )
            for kind, model in models.items():
                gmms = GmmHmm.read(model.path, recipe.phone_set).gmms
                rows.append([f"{kind.capitalize()}s", str(len(gmms.pdfs)), f"{gmms.offsets[-1]:,}"])
                for name, paper in zip(grammars, _PAPER[kind], strict=True):
                    rows[-1] += [_correct_and_accuracy(scores[kind, name].test), paper]
                rows[-1].append(error_change(*(scores[own, f"_{self.unit}"].test for own in (kind, "triphone"))))
            return Sheet(
                "Table 3: recognition",
                rows,
                f"Test {self.unit}s correct / accuracy, in percent. The paper's are words.",
            )

        return Experiment(dirs.values(), sheet)

    def _synthesis(self) -> Experiment:
        recipe, dirs = self.recipe, {}
        for kind in (*UNITS, "merged"):
            borrow = [f"--categories={self.categories}"] * (kind == "merged")
            both = recipe.spliced(
                "spliced" + "_merged" * bool(borrow), recipe.lang, recipe.ali, f"--dose={self.dose}", *borrow
            )
            dirs[kind, False] = recipe.score(self._model(kind, recipe.train, recipe.ali), suffix="_phone")
            dirs[kind, True] = recipe.score(self._model(kind, *both, "_spliced"), suffix="_phone")

        def sheet() -> Sheet:
            tests = {key: own.test for key, own in read_scores(dirs).items()}
            rows = [["Units", "Real speech", "Change", "With spliced speech", "Change"]]
            for kind in (*UNITS, "merged"):
                cells = (
                    (f"{own.rate:.2f}", error_change(own, tests["triphone", False]))
                    for own in (tests[kind, False], tests[kind, True])
                )
                rows.append(
                    [
                        "Triphones, merged contexts" if kind == "merged" else f"{kind.capitalize()}s",
                        *(cell for pair in cells for cell in pair),
                    ]
                )
            note = "Test PER of GMMs of one size, and its change from triphones on real speech. "
            note += "The last row synthesises with categories too."
            return Sheet("Units and synthesis, alone and together", rows, note)

        return Experiment(dirs.values(), sheet)

    def _realignment(self) -> Experiment:
        recipe, pairs, needs = self.recipe, {}, []
        for name in ("splice", "trajectory", "formant"):
            options = [f"--generator={name}", "--plan=text", "--dose=1", "--audio=false", *recipe.target]
            data = recipe.data(name, "synthesise", options, recipe.train, recipe.lang, recipe.ali)
            needs.append(recipe.exp(f"{name}_realigned", "align", [recipe.engine], data, recipe.lang, recipe.ali))
            pairs[name] = (data.path / "phones.ctm", needs[-1].path)
        note = "Synthetic speech as the real speech's model aligns it, against the boundaries that were generated."
        return Experiment(needs, lambda: _shifts("Realigning synthetic speech", pairs, note))
