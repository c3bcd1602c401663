"""The formant paper's experiment: rescoring N-best lists with each way to predict missing triphones.

See the sections "Experiments" and "Results" of Blomberg's report.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from steps_py.libs.decoding.nbest import COST_FILE, LIST_FILE, NbestLists, best_words, read_lists
from steps_py.libs.engine.protocol import Transcripts
from steps_py.libs.experiment.papers.protocol import Experiment, Paper
from steps_py.libs.experiment.papers.recipe import PaperRecipe
from steps_py.libs.experiment.steps import Settings, Target
from steps_py.libs.formant.techniques import TECHNIQUES
from steps_py.libs.scoring.errors import Errors
from steps_py.libs.scoring.sheets import Sheet, error_change
from utils_py.data.datadir import DataDir
from utils_py.runtime.options import option

# Weights of the recogniser's costs beside the library's. Dev chooses one; the last leaves the choice to the recogniser.
_RECOGNISER_WEIGHTS = (0.5, 1, 2, 4, 8, 16, 32, 64, 128, 1e6)
_AS_IN_PAPER = {"compensate": False, "duration": "exponential"}
_CONTROL = "backoff"


@dataclass(frozen=True)
class FormantPaperOptions:
    """The options of replicate-formant alone."""

    unit: str = option("word", "what is recognised", choices=("phone", "word"))
    nbest: int = option(10, "hypotheses in each list", minimum=2, maximum=1000)


class _RescoredDirs(NamedTuple):
    """The N-best lists with one technique's costs."""

    test_as_in_paper: Target
    test: Target
    dev: Target


def _read_lists(directory: Target) -> NbestLists:
    return read_lists(directory.path / LIST_FILE, directory.path / COST_FILE)


@dataclass(frozen=True)
class _FirstPass:
    """The recogniser's N-best lists for dev or for test, and what was really said."""

    lists: NbestLists
    references: Transcripts

    @classmethod
    def read(cls, recipe: PaperRecipe, data: Target, decoded: Target, unit: str) -> _FirstPass:
        if unit == "phone":
            references = recipe.reference_phones(data)
        else:
            data_dir = DataDir.read(data.path, need=["text"])
            references = {utterance: data_dir.words(utterance) for utterance in data_dir.utterances}
        return cls(_read_lists(decoded), references)

    def errors(self, rescored: NbestLists, recogniser_weight: float = 0) -> Errors:
        """Of the hypotheses that are cheapest by the costs of `rescored` plus the recogniser's weighted ones."""
        return Errors.count(self.references, best_words(rescored, self.lists, recogniser_weight))

    def oracle_rates(self) -> tuple[float, float]:
        """The error rates, in percent, of always choosing a list's best hypothesis, and of always its worst."""
        best = {}
        worst = {}
        for utterance in self.references.keys() & self.lists.keys():
            reference = {utterance: self.references[utterance]}
            hypotheses = [hypothesis.words for hypothesis in self.lists[utterance]]
            rates = [Errors.count(reference, {utterance: words}).rate for words in hypotheses]
            best[utterance] = hypotheses[rates.index(min(rates))]
            worst[utterance] = hypotheses[rates.index(max(rates))]
        return Errors.count(self.references, best).rate, Errors.count(self.references, worst).rate


def rescoring_table(recipe: PaperRecipe, options: FormantPaperOptions) -> Experiment:
    """Decode dev and test once into N-best lists, and let each technique choose from them."""
    formants = recipe.exp("formants", "track-formants", recipe.train)
    lm = recipe.language_model(options.unit)
    decoding = {"engine": recipe.engine, "nbest": options.nbest}
    decoded = {
        part: recipe.exp(f"{part}_{options.unit}", "decode", recipe.parts[part], lm, recipe.ali, **decoding)
        for part in ("dev", "test")
    }

    def rescore(technique: str, part: str, as_in_paper: bool = False) -> Target:
        name = f"{part}_{options.unit}_{technique}"
        settings: Settings = {"technique": technique}
        if as_in_paper:
            name += "_paper"
            settings |= _AS_IN_PAPER
        inputs = (recipe.train, recipe.lang, recipe.ali, recipe.parts[part], decoded[part] / LIST_FILE)
        return recipe.exp(name, "rescore", *inputs, formant_dir=formants, **settings)

    rescored = {
        technique: _RescoredDirs(
            test_as_in_paper=rescore(technique, "test", as_in_paper=True),
            test=rescore(technique, "test"),
            dev=rescore(technique, "dev"),
        )
        for technique in TECHNIQUES
    }

    def sheet() -> Sheet:
        dev = _FirstPass.read(recipe, recipe.dev, decoded["dev"], options.unit)
        test = _FirstPass.read(recipe, recipe.test, decoded["test"], options.unit)
        return _rescoring_sheet(rescored, dev, test, options)

    return Experiment([target for dirs in rescored.values() for target in dirs], sheet)


def _tune_recogniser_weight(dev: _FirstPass, rescored: NbestLists) -> float:
    return min(_RECOGNISER_WEIGHTS, key=lambda weight: dev.errors(rescored, weight).rate)


def _rescoring_sheet(
    rescored: Mapping[str, _RescoredDirs], dev: _FirstPass, test: _FirstPass, options: FormantPaperOptions
) -> Sheet:
    as_in_paper = {technique: test.errors(_read_lists(dirs.test_as_in_paper)) for technique, dirs in rescored.items()}
    in_full = {technique: test.errors(_read_lists(dirs.test)) for technique, dirs in rescored.items()}
    first_choice = test.errors(test.lists)

    rows = [["Technique", "As in the paper", "Change", "In full", "Change", "With the recogniser", "Change"]]
    for technique, dirs in rescored.items():
        weight = _tune_recogniser_weight(dev, _read_lists(dirs.dev))
        comparisons = (
            (as_in_paper[technique], as_in_paper[_CONTROL]),
            (in_full[technique], in_full[_CONTROL]),
            (test.errors(_read_lists(dirs.test), weight), first_choice),
        )
        row = [technique]
        for errors, control in comparisons:
            row += [f"{errors.rate:.2f}", error_change(errors, control)]
        rows.append(row)

    best, worst = test.oracle_rates()
    note = (
        f"Test {options.unit} error rates in percent, from lists of {options.nbest}. The recogniser's first choice "
        f"has {first_choice.rate:.2f}, the best {best:.2f} and the worst {worst:.2f}; the paper's lists range "
        "from 13 to 51, and its back-off has 29.4. As in the paper: no compensation, exponential durations. "
        "In full: compensation, log-Gaussian durations. Those two change from backoff. The last adds the "
        "recogniser's costs, at a weight from dev, and changes from its first choice."
    )
    return Sheet("Rescoring with the library", rows, note)


PAPER = Paper(directory="formant_paper", tables={"rescoring": rescoring_table})
