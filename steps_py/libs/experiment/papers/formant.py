"""The formant paper's experiment: rescoring N-best lists with each way to predict missing triphones."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from steps_py.libs.decoding.nbest import COST_FILE, LIST_FILE, Lists, best_words, read_lists
from steps_py.libs.engine.protocol import Transcripts
from steps_py.libs.experiment.papers.recipe import Experiment, PaperRecipe
from steps_py.libs.experiment.steps import Target
from steps_py.libs.formant.techniques import TECHNIQUES
from steps_py.libs.scoring.errors import Errors
from steps_py.libs.scoring.sheets import Sheet, error_change
from utils_py.data.datadir import DataDir

# Of the recogniser's costs beside the library's. Dev chooses one.
_WEIGHTS = (0.5, 1, 2, 4, 8, 16, 32, 64, 128, 1e6)
_AS_IN_PAPER = ("--compensate=false", "--duration=exponential")


def _read(made: Target) -> Lists:
    return read_lists(made.path / LIST_FILE, made.path / COST_FILE)


@dataclass(frozen=True)
class FormantPaper:
    recipe: PaperRecipe
    unit: str
    nbest: int

    def _references(self, path: Path) -> Transcripts:
        data = DataDir.read(path, need=["text"])
        return (
            self.recipe.phones_of(path)
            if self.unit == "phone"
            else {name: data.words(name) for name in data.utterances}
        )

    def rescoring(self) -> Experiment:
        recipe, sets = self.recipe, dict(zip(("dev", "test"), self.recipe.held_out, strict=True))
        tracks, lm = recipe.exp("formants", "track-formants", [], recipe.train), recipe.language_model(self.unit)
        lists = {
            part: recipe.exp(
                f"{part}_{self.unit}", "decode", [recipe.engine, f"--nbest={self.nbest}"], data, lm, recipe.ali
            )
            for part, data in sets.items()
        }

        def rescored(technique: str, part: str, *more: str) -> Target:
            name, options = (
                f"{part}_{self.unit}_{technique}" + "_paper" * bool(more),
                [f"--technique={technique}", *more],
            )
            inputs = (recipe.train, recipe.lang, recipe.ali, sets[part], lists[part] / LIST_FILE)
            return recipe.exp(name, "rescore", [*options, ("--formant-dir", tracks)], *inputs)

        dirs = {t: (rescored(t, "test", *_AS_IN_PAPER), rescored(t, "test"), rescored(t, "dev")) for t in TECHNIQUES}

        def sheet() -> Sheet:
            wanted = {part: self._references(own.path) for part, own in sets.items()}
            first = {part: _read(own) for part, own in lists.items()}

            def errors(made: Target, part: str, weight: float = 0) -> Errors:
                return Errors.count(wanted[part], best_words(_read(made), first[part], weight))

            alone = {name: [errors(made, "test") for made in own[:2]] for name, own in dirs.items()}
            recogniser = errors(lists["test"], "test")
            rows = [["Technique", "As in the paper", "Change", "In full", "Change", "With the recogniser", "Change"]]
            for name, (_, test, dev) in dirs.items():
                both = errors(test, "test", min(_WEIGHTS, key=lambda weight: errors(dev, "dev", weight).rate))
                rows.append([name])
                for ours, theirs in zip([*alone[name], both], [*alone["backoff"], recogniser], strict=True):
                    rows[-1] += [f"{ours.rate:.2f}", error_change(ours, theirs)]
            best, worst = (self._bound(wanted["test"], first["test"], sign) for sign in (1, -1))
            note = (
                f"Test {self.unit} error rates in percent, from lists of {self.nbest}. The recogniser's first choice "
                f"has {recogniser.rate:.2f}, the best {best:.2f} and the worst {worst:.2f}; the paper's lists range "
                "from 13 to 51, and its back-off has 29.4. As in the paper: no compensation, exponential durations. "
                "In full: compensation, log-Gaussian durations. Those two change from backoff. The last adds the "
                "recogniser's costs, at a weight from dev, and changes from its first choice."
            )
            return Sheet("Rescoring with the library", rows, note)

        return Experiment([made for own in dirs.values() for made in own], sheet)

    @staticmethod
    def _bound(wanted: Transcripts, lists: Lists, sign: int) -> float:
        """The error rate of each list's best hypothesis, or with a sign of -1 its worst."""
        chosen = {
            name: min(
                (h.words for h in lists[name]),
                key=lambda words: sign * Errors.count({name: wanted[name]}, {name: words}).rate,
            )
            for name in wanted.keys() & lists.keys()
        }
        return Errors.count(wanted, chosen).rate
