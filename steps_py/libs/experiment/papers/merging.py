"""The experiments of Zhang, Zhang, Sagisaka and Nakamura on context merging for Mandarin.

Their system A has plain Initials and Finals, B adds glottal stops, and C also merges contexts by category.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from steps_py.libs.context.categories import CATEGORIES_HELP, open_categories
from steps_py.libs.context.coverage import constructable_share, merging_coverage, merging_rows
from steps_py.libs.context.triphones import Inventory, sentence_phones, wanted_triphones
from steps_py.libs.experiment.papers.protocol import Experiment, Paper
from steps_py.libs.experiment.papers.recipe import PaperRecipe, read_test_errors
from steps_py.libs.experiment.steps import Target
from steps_py.libs.scoring.sheets import Sheet, error_change
from steps_py.libs.units.pinyin import count_units, syllables
from utils_py.data.datadir import DataDir
from utils_py.runtime.options import option

_SYSTEM_TITLES = {"plain": "A: plain", "glottal": "B: with glottal stops", "merged": "C: merged"}
_TASK_TITLES = {"same": "Same task", "other": "Other task"}
_PAPER_UNIT_COUNTS = {"plain": "111,625", "glottal": "about 27,000", "merged": "about 5,300"}
# The paper's Table 4: character error rates in percent, on the task of its training speech and on another.
_PAPER_ERROR_RATES = {
    "plain": {"same": 8.1, "other": 11.9},
    "glottal": {"same": 6.9, "other": 10.2},
    "merged": {"same": 7.2, "other": 9.1},
}


@dataclass(frozen=True)
class MergingOptions:
    """The options of replicate-merging alone."""

    categories: Path = option(Path("auto"), CATEGORIES_HELP)
    glottal_dict: Path | None = option(None, "dict dir with glottal stops, for systems B and C; else B is left out")
    other_test: Path | None = option(None, "a second data dir to measure on, of another task")


class _System(NamedTuple):
    """What a system's triphones are trained from, and decoded with."""

    lang: Target
    monophones: Target
    lm: Target


def _test_sets(recipe: PaperRecipe, options: MergingOptions) -> dict[str, Target]:
    test_sets = {"same": recipe.test}
    if options.other_test:
        test_sets["other"] = Target(options.other_test)
    return test_sets


def count_table(recipe: PaperRecipe, options: MergingOptions) -> Experiment:
    """How many units each system needs for all of Mandarin (sections 2 and 4). The corpus plays no part."""

    def sheet() -> Sheet:
        rows = [["Units", "Paper", "Initials and Finals", "Glottal stops"]]
        for kind, (units, stops) in count_units().items():
            rows.append([_SYSTEM_TITLES[kind], _PAPER_UNIT_COUNTS[kind], f"{units:,}", f"{stops:,}" if stops else ""])
        note = (
            f"The triplets that strings of {len(syllables())} toneless syllables can have. The paper has 412 syllables."
        )
        return Sheet("Mandarin units", rows, note)

    return Experiment((), sheet)


def coverage_table(recipe: PaperRecipe, options: MergingOptions) -> Experiment:
    """The share of each test set's units that training lacks (section 5.3, Figure 3)."""

    def sheet() -> Sheet:
        lang = recipe.phone_set
        categories = open_categories(options.categories, lang, recipe.corpus)
        inventory = Inventory.of_corpus(recipe.corpus)
        merged_inventory = inventory.with_backoff(categories.halves)
        training_phones = [phones for _, phones in recipe.corpus.speakers_and_phones()]
        rows = []
        notes = ["The test transcripts are only counted here."]
        for task, test_set in _test_sets(recipe, options).items():
            data = DataDir.read(test_set.path, need=["text"])
            sentences = [data.words(utterance) for utterance in data.utterances]
            test_phones = [sentence_phones(words, lang) for words in sentences]
            heading, *task_rows = merging_rows(merging_coverage(training_phones, test_phones, categories, lang))
            rows += [[_TASK_TITLES[task], *row] for row in task_rows]

            test_triphones = wanted_triphones(lang, inventory, sentences)
            from_diphones = constructable_share(test_triphones, inventory)["types"]
            with_categories = constructable_share(test_triphones, merged_inventory)["types"]
            notes.append(
                f"{_TASK_TITLES[task]}: {from_diphones:.1%} of the unseen triphones can be built from diphones, "
                f"and {with_categories:.1%} with categories."
            )
        return Sheet("Figure 3: unseen units", [["Test set", *heading], *rows], " ".join(notes))

    return Experiment((), sheet)


def _systems(recipe: PaperRecipe, options: MergingOptions) -> dict[str, _System]:
    """Every system starts from monophones with its own phones. C merges the contexts of B, or without B those of A."""

    def flat_start(kind: str, lang: Target) -> _System:
        monophones = recipe.exp(f"mono_{kind}", "train-mono", recipe.train, lang, engine=recipe.engine)
        lm = recipe.bigram(f"lm_{kind}", "word", lang)
        return _System(lang, monophones, lm)

    systems = {"plain": flat_start("plain", recipe.lang)}
    if options.glottal_dict:
        marks = recipe.phone_set.position_dependent
        glottal_lang = recipe.data(
            "lang_glottal", "prepare-lang", Target(options.glottal_dict), position_dependent_phones=marks
        )
        systems["glottal"] = flat_start("glottal", glottal_lang)

    unmerged = systems.get("glottal", systems["plain"])
    inputs = (recipe.train, unmerged.lang, unmerged.monophones)
    merged_lang = recipe.data("lang_merged", "merge-contexts", *inputs, categories=options.categories)
    systems["merged"] = unmerged._replace(lang=merged_lang)
    return systems


def recognition_table(recipe: PaperRecipe, options: MergingOptions) -> Experiment:
    """Each system's errors on each task, with one language-model weight for both (section 5.4, Table 4)."""
    systems = _systems(recipe, options)
    test_sets = _test_sets(recipe, options)
    score_dirs = {}
    for kind, system in systems.items():
        model = recipe.gmm(kind, recipe.train, system.lang, system.monophones)
        tuned = recipe.exp(f"{kind}_tuned", "tune", recipe.dev, system.lm, model, engine=recipe.engine)
        scoring = {"engine": recipe.engine, "arm": kind, "tuned": tuned}
        for task, test_set in test_sets.items():
            inputs = (recipe.dev, test_set, system.lm, model)
            score_dirs[kind, task] = recipe.exp(f"{kind}_{task}_score", "score", *inputs, **scoring)

    def sheet() -> Sheet:
        errors = read_test_errors(score_dirs)
        heading = ["System"]
        for task in test_sets:
            heading += [_TASK_TITLES[task], "Change", "Paper"]
        rows = [heading]
        for kind in systems:
            row = [_SYSTEM_TITLES[kind]]
            for task in test_sets:
                change = error_change(errors[kind, task], errors["plain", task])
                row += [f"{errors[kind, task].rate:.2f}", change, str(_PAPER_ERROR_RATES[kind][task])]
            rows.append(row)
        note = "Test error rates in percent, of the transcripts' words or characters, and their change from A."
        return Sheet("Table 4: recognition", rows, note)

    return Experiment(score_dirs.values(), sheet)


PAPER = Paper(
    directory="merging",
    tables={"count": count_table, "coverage": coverage_table, "recognition": recognition_table},
)
