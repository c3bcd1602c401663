"""The experiments of the paper on context merging for Mandarin."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from steps_py.libs.context.categories import HELP, open_categories
from steps_py.libs.context.coverage import constructable_share, merging_coverage, merging_rows
from steps_py.libs.context.triphones import Inventory, sentence_phones, wanted_triphones
from steps_py.libs.experiment.papers.recipe import Experiment, PaperRecipe, read_scores
from steps_py.libs.experiment.steps import Target
from steps_py.libs.scoring.sheets import Sheet, error_change
from steps_py.libs.units.pinyin import count_units, syllables
from utils_py.ali.aligned import AlignedCorpus
from utils_py.data.datadir import DataDir
from utils_py.runtime.options import option

TABLES = ("count", "coverage", "recognition")
_COUNTS = {
    "plain": ("A: plain", "111,625"),
    "glottal": ("B: with glottal stops", "about 27,000"),
    "merged": ("C: merged", "about 5,300"),
}
# The paper's Table 4: the character error rates on its own task, and on another.
_PAPER = {"plain": (8.1, 11.9), "glottal": (6.9, 10.2), "merged": (7.2, 9.1)}


@dataclass(frozen=True)
class MergingOptions:
    categories: Path = option(Path("auto"), HELP)
    glottal_dict: Path | None = option(None, "dict dir with glottal stops, for systems B and C; else B is left out")
    other_test: Path | None = option(None, "a second data dir to measure on, of another task")


@dataclass(frozen=True)
class MergingPaper:
    recipe: PaperRecipe
    options: MergingOptions

    def experiments(self) -> dict[str, Callable[[], Experiment]]:
        return {name: getattr(self, f"_{name}") for name in TABLES}

    @property
    def _tests(self) -> dict[str, Path]:
        other = self.options.other_test
        return {"Same task": self.recipe.args.test} | ({"Other task": other} if other else {})

    def _count(self) -> Experiment:
        rows = [
            [*_COUNTS[kind], f"{units:,}", f"{stops:,}" * bool(stops)] for kind, (units, stops) in count_units().items()
        ]
        note = (
            f"The triplets that strings of {len(syllables())} toneless syllables can have. The paper has 412 syllables."
        )
        return Experiment(
            (),
            lambda: Sheet("Mandarin units", [["Units", "Paper", "Initials and Finals", "Glottal stops"], *rows], note),
        )

    def _coverage(self) -> Experiment:
        def sheet() -> Sheet:
            args, lang, rows = self.recipe.args, self.recipe.phone_set, []
            corpus = AlignedCorpus.open(args.data, args.lang, args.ali_dir)
            categories, inventory = (
                open_categories(self.options.categories, lang, corpus),
                Inventory.of(corpus.spoken(), lang),
            )
            heard, note = [phones for _, phones in corpus.spoken()], "The test transcripts are only counted here."
            for name, path in self._tests.items():
                data = DataDir.read(path, need=["text"])
                sentences = list(map(data.words, data.utterances))
                heading, *own = merging_rows(
                    merging_coverage(heard, [sentence_phones(words, lang) for words in sentences], categories, lang)
                )
                rows += [[name, *row] for row in own]
                wanted = wanted_triphones(lang, inventory, sentences)
                plain, lent = (
                    constructable_share(wanted, own)["types"]
                    for own in (inventory, inventory.borrowing(categories.halves))
                )
                note += f" {name}: {plain:.1%} of the unseen triphones can be built from diphones, "
                note += f"and {lent:.1%} with categories."
            return Sheet("Figure 3: unseen units", [["Test set", *heading], *rows], note)

        return Experiment((), sheet)

    def _recognition(self) -> Experiment:
        recipe, langs = self.recipe, {"plain": self.recipe.lang}
        if source := self.options.glottal_dict:
            marks = f"--position-dependent-phones={recipe.phone_set.position_dependent}"
            langs["glottal"] = recipe.data("lang_glottal", "prepare-lang", [marks], Target(source))
        # Every system is trained from the alignments of monophones with its own phones.
        systems = {}
        for kind, lang in langs.items():
            lm = recipe.data(f"lm_{kind}", "make-lm", ["--unit=word", *recipe.target], recipe.train, lang)
            systems[kind] = (lang, recipe.exp(f"mono_{kind}", "train-mono", [recipe.engine], recipe.train, lang), lm)
        lang, ali, lm = list(systems.values())[-1]
        merged = recipe.data(
            "lang_merged", "merge-contexts", [f"--categories={self.options.categories}"], recipe.train, lang, ali
        )
        systems["merged"], dirs = (merged, ali, lm), {}
        for kind, (lang, ali, lm) in systems.items():
            model = recipe.gmm(kind, [], recipe.train, lang, ali)
            tuned = recipe.exp(f"{kind}_tuned", "tune", [recipe.engine], recipe.held_out[0], lm, model)
            for name, path in self._tests.items():
                options = [recipe.engine, f"--arm={kind}", ("--tuned", tuned)]
                dirs[kind, name] = recipe.exp(
                    f"{kind}_{name.split()[0].lower()}_score",
                    "score",
                    options,
                    recipe.held_out[0],
                    Target(path),
                    lm,
                    model,
                )

        def sheet() -> Sheet:
            scores, rows = (
                read_scores(dirs),
                [["System", *(cell for name in self._tests for cell in (name, "Change", "Paper"))]],
            )
            for kind in systems:
                rows.append([_COUNTS[kind][0]])
                for name, paper in zip(self._tests, _PAPER[kind], strict=False):
                    ours = scores[kind, name].test
                    rows[-1] += [f"{ours.rate:.2f}", error_change(ours, scores["plain", name].test), str(paper)]
            return Sheet(
                "Table 4: recognition",
                rows,
                "Test error rates in percent, of the transcripts' words or characters, and their change from A.",
            )

        return Experiment(dirs.values(), sheet)
