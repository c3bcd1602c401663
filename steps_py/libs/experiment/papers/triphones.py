"""The experiments of Badenhorst and Davel, "Synthetic triphones from trajectory-based feature distributions"."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from steps_py.libs.context.coverage import count_coverage
from steps_py.libs.context.triphones import Inventory, triphones_of
from steps_py.libs.experiment.papers.recipe import Experiment, PaperRecipe, read_scores
from steps_py.libs.experiment.steps import Target
from steps_py.libs.scoring.bootstrap import paired_difference
from steps_py.libs.scoring.scores import Score
from steps_py.libs.scoring.sheets import Sheet, error_change, spell_change
from steps_py.libs.trajectory.cepstra import read_fit
from steps_py.libs.trajectory.frontend import JOINS
from steps_py.libs.trajectory.garbage import phone_word
from utils_py.ali.aligned import AlignedCorpus

TABLES = ("fit", "coverage", "examples", "accuracy", "cost")

# The paper's Table I: what is fitted, and its weighted MSE and correlation.
_FITS = {"Cepstral": (0.1836, 0.9133), "Spectral": (0.0633, 0.9672), "Spectral (ARMA 6)": (0.0177, 0.9834)}
# Its Figure 3: the triphones with fewer than so many examples.
_POOLS = {2: 692, 3: 1127, 5: 1616, 10: 2189}
# Its Table III: examples of each unseen triphone, the count that rare ones are raised to, and two accuracies.
_SYSTEMS = {
    "Control": (0, 0, 78.31, 78.65),
    "Reconstruct 1": (1, 0, 78.66, 79.54),
    "Reconstruct 2": (2, 0, 79.33, 79.87),
    "Reconstruct 3": (3, 0, 78.76, 79.40),
    "Reconstruct 4": (5, 0, 78.26, 79.16),
    "Reconstruct 5": (10, 0, 76.54, 79.08),
    "Rare 1": (0, 2, 79.26, 79.70),
    "Rare 2": (0, 3, 79.95, 80.04),
    "Rare 3": (0, 5, 79.56, 80.39),
    "Rare 4": (0, 10, 77.34, 79.31),
    "Combined 1": (2, 2, 78.47, 80.55),
    "Combined 2": (1, 3, 79.48, 80.82),
    "Combined 3": (2, 3, 79.46, 79.99),
    "Combined 4": (3, 3, 79.39, 80.40),
    "Combined 5": (3, 5, 78.89, 80.30),
    "Combined 6": (5, 5, 78.53, 79.54),
    "Combined 7": (10, 10, 75.96, 78.33),
}
_BEST = "Combined 2"
_TRANSFORMS = ("deltas", "semitied")
_PARTS = ("dev", "test")


@dataclass(frozen=True)
class TriphonePaper:
    recipe: PaperRecipe
    test_labels: bool
    joins: str

    def experiments(self) -> dict[str, Callable[[], Experiment]]:
        return {name: getattr(self, f"_{name}") for name in TABLES}

    def _source(self, part: str) -> Target:
        return dict(zip(("train", *_PARTS), (self.recipe.train, *self.recipe.held_out), strict=True))[part]

    def _spectra(self, part: str, arma: bool = True) -> Target:
        options = [("--like", self.recipe.train), "--spectra=true"]
        raw = self.recipe.data(f"{part}_spectra", "make-feats", options, self._source(part))
        return self.recipe.data(f"{part}_spectra_arma", "smooth-feats", [], raw) if arma else raw

    def _arma(self, part: str) -> Target:
        return self.recipe.data(f"{part}_arma", "make-cepstra", [], self._spectra(part))

    def _ctm(self, name: str, data: Target, ali: Target) -> Target:
        return self.recipe.exp(f"{name}_ctm", "export-ctm", [], data, self.recipe.lang, ali) / "phones.ctm"

    @cached_property
    def _train_ctm(self) -> Target:
        return self._ctm("train", self.recipe.train, self.recipe.ali)

    def _aligned(self, name: str, part: str, text: Target) -> Target:
        """The times of given phones in held-out speech, from the model behind the training alignments."""
        recipe, data = self.recipe, self._source(part)
        ali = recipe.exp(
            f"{name}_ali", "align", [recipe.engine, ("--text", text)], data, recipe.language_model(), recipe.ali
        )
        return self._ctm(name, data, ali)

    @cached_property
    def _dev_ctm(self) -> Target:
        lines = (" ".join([name, *phones]) for name, phones in self.recipe.phones_of(self.recipe.args.dev).items())
        return self._aligned("dev", "dev", Target(self.recipe.text("dev_phones.txt", lines)))

    def _fitted(self, name: str, spectra: Target, ctm: Target, *options: str) -> Target:
        return self.recipe.data(
            name, "make-cepstra", [("--phones", ctm), ("--lang", self.recipe.lang), *options], spectra
        )

    def _trajectories(self, joins: str, silence: bool = True) -> Target:
        name, options = f"train_{joins}" + "_speech" * (not silence), (f"--joins={joins}", f"--fit-silence={silence}")
        return self._fitted(name, self._spectra("train"), self._train_ctm, *options)

    def _fit(self) -> Experiment:
        dirs = {
            (name, joins): self._fitted(
                f"dev_fit{number}_{joins}",
                self._spectra("dev", arma="ARMA" in name),
                self._dev_ctm,
                f"--joins={joins}",
                f"--fit-to={'cepstra' if name == 'Cepstral' else 'spectra'}",
            )
            for number, name in enumerate(_FITS, 1)
            for joins in JOINS
        }

        def sheet() -> Sheet:
            rows = [["Features", "Paper", *(f"Ours, {joins}" for joins in JOINS)]]
            for name, paper in _FITS.items():
                ours = [(q.weighted_mse, q.correlation) for q in (read_fit(dirs[name, joins].path) for joins in JOINS)]
                rows.append([name, *(f"{mse:.4f} / {correlation:.4f}" for mse, correlation in (paper, *ours))])
            note = "Weighted MSE / correlation on dev, for each way of joining the two stable values of a phone."
            return Sheet("Table I: how well trajectories fit", rows, note)

        return Experiment(dirs.values(), sheet)

    @cached_property
    def _counts(self) -> tuple[Inventory, Counter[tuple[str, str, str]]]:
        """What training has, and the triphones of the test transcripts."""
        args, lang = self.recipe.args, self.recipe.phone_set
        inventory = Inventory.of(AlignedCorpus.open(args.data, args.lang, args.ali_dir).spoken(), lang)
        spoken = ([lang.pause, *phones, lang.pause] for phones in self.recipe.phones_of(args.test).values())
        return inventory, Counter(triphone for phones in spoken for triphone in triphones_of(phones, lang))

    def _coverage(self) -> Experiment:
        def sheet() -> Sheet:
            inventory, wanted = self._counts
            types, _ = count_coverage(wanted, inventory, 0)
            figures = (
                ("Training", 3754, len(inventory.triphones)),
                ("Test", 3653, types["wanted"]),
                ("Test, seen", 2608, types["seen"]),
                ("Test, unseen", 1045, types["unseen"]),
                ("Unseen, constructable from diphones", 929, types["constructable"]),
                ("Unseen, not constructable", 116, types["unseen"] - types["constructable"]),
            )
            rows = [
                ("Triphones", "Paper", "Ours"),
                *((name, f"{paper:,}", f"{ours:,}") for name, paper, ours in figures),
            ]
            return Sheet("Table II: triphones of training and test", rows, "The test labels are only counted here.")

        return Experiment((), sheet)

    def _examples(self) -> Experiment:
        def sheet() -> Sheet:
            inventory, wanted = self._counts
            rows = [["Examples in training", "Paper", "Ours, all", "Ours, also in test"]]
            for most, paper in _POOLS.items():
                rare = [triphone for triphone, count in inventory.triphones.items() if count < most]
                rows.append([f"Under {most}", *(f"{n:,}" for n in (paper, len(rare), len(wanted.keys() & rare)))])
            note = f"A triphone of training has {inventory.triphones.total() / len(inventory.triphones):.1f} examples"
            return Sheet("Figure 3: rarely seen triphones", rows, f"{note} on average; the paper's have 5.")

        return Experiment((), sheet)

    @cached_property
    def _lang(self) -> Target:
        return self.recipe.data("lang_garbage", "add-garbage", [], self.recipe.lang)

    def _model(self, real: Target, transform: str, added: Target | None = None) -> Target:
        """Every system takes the same way, from a flat start on its own real features."""
        recipe, lang, data = self.recipe, self._lang, real
        mono = recipe.exp(f"{real.path.name}_mono", "train-mono", [recipe.engine, "--norm-vars=true"], real, lang)
        if added:
            data = recipe.data(f"with_{added.path.name}", "combine", ["--audio=false"], real, added)
        ali = recipe.exp(f"{data.path.name}_ali", "align", [recipe.engine], data, lang, mono)
        name = f"{data.path.name}_{transform}"
        trained = recipe.gmm(f"{name}_garbage", [f"--features={transform}", "--pool=true"], data, lang, ali)
        return recipe.exp(name, "remove-garbage", [], recipe.lang, lang, trained)

    def _score(self, real: Target, transform: str = "deltas", added: Target | None = None) -> Target:
        held_out = () if real == self.recipe.train else list(map(self._arma, _PARTS))
        return self.recipe.score(self._model(real, transform, added), held_out)

    def _wanted(self, from_test: bool) -> str:
        recipe = self.recipe
        if recipe.target and not from_test:
            return recipe.target[0]
        part = "test" if from_test else "dev"
        spoken = recipe.phones_of(self._source(part).path).values()
        lines = (" ".join(map(phone_word, phones)) for phones in spoken)
        return f"--target-text={recipe.text(f'{part}_labels.txt', lines)}"

    def _synthetic(self, unseen: int, rare: int, from_test: bool) -> Target:
        recipe, inputs = self.recipe, (self._spectra("train"), self._lang, self._train_ctm)
        name, model = f"unseen{unseen}_rare{rare}" + "_test" * from_test, recipe.exp("traj", "fit", [], *inputs)
        options = ["--generator=trajectory", ("--traj-dir", model), "--residual=0", "--audio=false"]
        options += [f"--unseen={unseen}", f"--rare={rare}", self._wanted(from_test)]
        spectra = recipe.data(f"{name}_spectra", "synthesise", options, *inputs)
        return recipe.data(name, "make-cepstra", [("--real", self._trajectories(self.joins))], spectra)

    def _accuracy(self) -> Experiment:
        real, mark = self._trajectories(self.joins), " *" * self.test_labels
        # By the row's name: its real features, its synthetic speech, and the paper's row.
        systems: dict[str, tuple[Target, Target | None, str]] = {
            "Plain MFCCs": (self.recipe.train, None, ""),
            "ARMA alone": (self._arma("train"), None, ""),
            "Control": (real, None, "Control"),
        }
        for name, (unseen, rare, _, _) in list(_SYSTEMS.items())[1:]:
            systems[name + mark] = (real, self._synthetic(unseen, rare, self.test_labels), name)
        systems |= {_BEST: (real, self._synthetic(*_SYSTEMS[_BEST][:2], False), _BEST)}
        dirs = {(name, t): self._score(own, t, added) for name, (own, added, _) in systems.items() for t in _TRANSFORMS}

        def cells(scores: dict[tuple[str, str], Score], name: str, transform: str) -> list[str]:
            ours, control = scores[name, transform].test, scores["Control", transform].test
            change = "" if ours is control else spell_change(paired_difference([control], [ours]))
            return [f"{100 - ours.rate:.2f}", change]

        def sheet() -> Sheet:
            scores = read_scores(dirs)
            rows = [["System", "Unseen", "Rare", "Paper", "Ours", "Change", "Paper, semitied", "Ours", "Change"]]
            for name, (_, _, in_paper) in systems.items():
                unseen, rare, *paper = _SYSTEMS.get(in_paper, (0, 0, 0.0, 0.0))
                rows.append([name, str(unseen or ""), str(rare or "")])
                for figure, transform in zip(paper, _TRANSFORMS, strict=True):
                    rows[-1] += [f"{figure:.2f}" * bool(figure), *cells(scores, name, transform)]
            source = "the target text" if self.recipe.target else "the dev labels"
            note = "Phone accuracy on test in percent, and its change from the control with a 95% interval. "
            note += "* Uses test labels to choose the triphones, as the paper does. " * self.test_labels
            note += f"Unmarked rows take their triphones from {source}."
            return Sheet("Table III: phone accuracy with synthetic triphones", rows, note)

        return Experiment(dirs.values(), sheet)

    def _second_pass(self, part: str, joins: str) -> Target:
        """Held-out trajectories, between the boundaries of the phones that a first pass hears."""
        recipe = self.recipe
        heard = recipe.exp(
            f"{part}_first", "decode", [recipe.engine], self._source(part), recipe.language_model(), recipe.ali
        )
        ctm = self._aligned(f"{part}_first", part, heard / "text")
        return self._fitted(f"{part}_second_{joins}", self._spectra(part), ctm, f"--joins={joins}")

    def _cost(self) -> Experiment:
        recipe, arma = self.recipe, self._arma("train")
        dirs = {("ARMA", "ARMA"): self._score(arma)}
        dirs |= {(f"Trajectories, {joins}", "ARMA"): self._score(self._trajectories(joins)) for joins in JOINS}
        dirs["Trajectories, joint, in speech alone", "ARMA"] = self._score(self._trajectories("joint", silence=False))
        for joins in ("joint", "separate"):
            model, second = (
                self._model(self._trajectories(joins), "deltas"),
                [self._second_pass(p, joins) for p in _PARTS],
            )
            dirs[f"Trajectories, {joins}", "Two-pass trajectories"] = recipe.score(model, second, suffix="_second")

        def sheet() -> Sheet:
            scores = read_scores(dirs)
            rows = [["Training features", "Test features", "Dev PER", "Test PER", "Change from ARMA"]]
            for key, own in scores.items():
                change = error_change(own.test, scores["ARMA", "ARMA"].test)
                rows.append([*key, f"{own.dev.rate:.2f}", f"{own.test.rate:.2f}", change])
            return Sheet("What trajectory features cost", rows, "No synthetic speech, and no semitied transform.")

        return Experiment(dirs.values(), sheet)
