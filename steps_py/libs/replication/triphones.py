"""The experiments of Badenhorst and Davel, "Synthetic triphones from trajectory-based feature distributions"."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from steps_py.libs.context.coverage import count_coverage
from steps_py.libs.context.garbage import phone_word
from steps_py.libs.context.triphones import Inventory, triphones_of
from steps_py.libs.replication.lab import Experiment, Lab, read_scores
from steps_py.libs.scoring.bootstrap import paired_difference
from steps_py.libs.scoring.scores import Score
from steps_py.libs.scoring.sheets import Sheet, error_change, spell_change
from steps_py.libs.study.steps import Made
from steps_py.libs.trajectory.cepstra import read_fit
from steps_py.libs.trajectory.frontend import JOINS
from utils_py.aligned import AlignedCorpus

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
    lab: Lab
    test_labels: bool
    joins: str

    def experiments(self) -> dict[str, Callable[[], Experiment]]:
        return {name: getattr(self, f"_{name}") for name in TABLES}

    def _source(self, part: str) -> Made:
        return dict(zip(("train", *_PARTS), (self.lab.train, *self.lab.held_out), strict=True))[part]

    def _spectra(self, part: str, arma: bool = True) -> Made:
        options = [("--like", self.lab.train), "--spectra=true"]
        raw = self.lab.data(f"{part}_spectra", "make-feats", options, self._source(part))
        return self.lab.data(f"{part}_spectra_arma", "smooth-feats", [], raw) if arma else raw

    def _arma(self, part: str) -> Made:
        return self.lab.data(f"{part}_arma", "make-cepstra", [], self._spectra(part))

    def _ctm(self, name: str, data: Made, ali: Made) -> Made:
        return self.lab.exp(f"{name}_ctm", "export-ctm", [], data, self.lab.lang, ali) / "phones.ctm"

    @cached_property
    def _train_ctm(self) -> Made:
        return self._ctm("train", self.lab.train, self.lab.ali)

    def _aligned(self, name: str, part: str, text: Made) -> Made:
        """The times of given phones in held-out speech, from the model behind the training alignments."""
        lab, data = self.lab, self._source(part)
        ali = lab.exp(f"{name}_ali", "align", [lab.engine, ("--text", text)], data, lab.language_model(), lab.ali)
        return self._ctm(name, data, ali)

    @cached_property
    def _dev_ctm(self) -> Made:
        lines = (" ".join([name, *phones]) for name, phones in self.lab.phones_of(self.lab.args.dev).items())
        return self._aligned("dev", "dev", Made(self.lab.text("dev_phones.txt", lines)))

    def _fitted(self, name: str, spectra: Made, ctm: Made, *options: str) -> Made:
        return self.lab.data(name, "make-cepstra", [("--phones", ctm), ("--lang", self.lab.lang), *options], spectra)

    def _trajectories(self, joins: str, silence: bool = True) -> Made:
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
        args, lang = self.lab.args, self.lab.phone_set
        inventory = Inventory.of(AlignedCorpus.open(args.data, args.lang, args.ali_dir).spoken(), lang)
        spoken = ([lang.pause, *phones, lang.pause] for phones in self.lab.phones_of(args.test).values())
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
    def _lang(self) -> Made:
        return self.lab.data("lang_garbage", "add-garbage", [], self.lab.lang)

    def _model(self, real: Made, transform: str, added: Made | None = None) -> Made:
        """Every system takes the same way, from a flat start on its own real features."""
        lab, lang, data = self.lab, self._lang, real
        mono = lab.exp(f"{real.path.name}_mono", "train-mono", [lab.engine, "--norm-vars=true"], real, lang)
        if added:
            data = lab.data(f"with_{added.path.name}", "combine", ["--audio=false"], real, added)
        ali = lab.exp(f"{data.path.name}_ali", "align", [lab.engine], data, lang, mono)
        name = f"{data.path.name}_{transform}"
        trained = lab.gmm(f"{name}_garbage", [f"--features={transform}", "--pool=true"], data, lang, ali)
        return lab.exp(name, "remove-garbage", [], lab.lang, lang, trained)

    def _score(self, real: Made, transform: str = "deltas", added: Made | None = None) -> Made:
        held_out = () if real == self.lab.train else list(map(self._arma, _PARTS))
        return self.lab.score(self._model(real, transform, added), held_out)

    def _wanted(self, from_test: bool) -> str:
        lab = self.lab
        if lab.target and not from_test:
            return lab.target[0]
        part = "test" if from_test else "dev"
        spoken = lab.phones_of(self._source(part).path).values()
        lines = (" ".join(map(phone_word, phones)) for phones in spoken)
        return f"--target-text={lab.text(f'{part}_labels.txt', lines)}"

    def _synthetic(self, unseen: int, rare: int, from_test: bool) -> Made:
        lab, inputs = self.lab, (self._spectra("train"), self._lang, self._train_ctm)
        name, model = f"unseen{unseen}_rare{rare}" + "_test" * from_test, lab.exp("traj", "fit", [], *inputs)
        options = ["--generator=trajectory", ("--traj-dir", model), "--residual=0", "--audio=false"]
        options += [f"--unseen={unseen}", f"--rare={rare}", self._wanted(from_test)]
        spectra = lab.data(f"{name}_spectra", "synthesise", options, *inputs)
        return lab.data(name, "make-cepstra", [("--real", self._trajectories(self.joins))], spectra)

    def _accuracy(self) -> Experiment:
        real, mark = self._trajectories(self.joins), " *" * self.test_labels
        # By the row's name: its real features, its synthetic speech, and the paper's row.
        systems: dict[str, tuple[Made, Made | None, str]] = {
            "Plain MFCCs": (self.lab.train, None, ""),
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
            source = "the target text" if self.lab.target else "the dev labels"
            note = "Phone accuracy on test in percent, and its change from the control with a 95% interval. "
            note += "* Uses test labels to choose the triphones, as the paper does. " * self.test_labels
            note += f"Unmarked rows take their triphones from {source}."
            return Sheet("Table III: phone accuracy with synthetic triphones", rows, note)

        return Experiment(dirs.values(), sheet)

    def _second_pass(self, part: str, joins: str) -> Made:
        """Held-out trajectories, between the boundaries of the phones that a first pass hears."""
        lab = self.lab
        heard = lab.exp(f"{part}_first", "decode", [lab.engine], self._source(part), lab.language_model(), lab.ali)
        ctm = self._aligned(f"{part}_first", part, heard / "text")
        return self._fitted(f"{part}_second_{joins}", self._spectra(part), ctm, f"--joins={joins}")

    def _cost(self) -> Experiment:
        lab, arma = self.lab, self._arma("train")
        dirs = {("ARMA", "ARMA"): self._score(arma)}
        dirs |= {(f"Trajectories, {joins}", "ARMA"): self._score(self._trajectories(joins)) for joins in JOINS}
        dirs["Trajectories, joint, in speech alone", "ARMA"] = self._score(self._trajectories("joint", silence=False))
        for joins in ("joint", "separate"):
            model, second = (
                self._model(self._trajectories(joins), "deltas"),
                [self._second_pass(p, joins) for p in _PARTS],
            )
            dirs[f"Trajectories, {joins}", "Two-pass trajectories"] = lab.score(model, second, suffix="_second")

        def sheet() -> Sheet:
            scores = read_scores(dirs)
            rows = [["Training features", "Test features", "Dev PER", "Test PER", "Change from ARMA"]]
            for key, own in scores.items():
                change = error_change(own.test, scores["ARMA", "ARMA"].test)
                rows.append([*key, f"{own.dev.rate:.2f}", f"{own.test.rate:.2f}", change])
            return Sheet("What trajectory features cost", rows, "No synthetic speech, and no semitied transform.")

        return Experiment(dirs.values(), sheet)
