"""The experiments of Ghaffarzadegan, Bořil and Hansen, "Deep neural network training for whispered speech recognition
using small databases and generative model sampling".
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from pathlib import Path

from steps_py.libs.engine.protocol import CHUNK_FRAMES, CHUNKS
from steps_py.libs.experiment.papers.recipe import Experiment, PaperRecipe, read_scores
from steps_py.libs.experiment.steps import Target
from steps_py.libs.scoring.sheets import Sheet, error_change
from utils_py.data.datadir import DataDir
from utils_py.errors import TrisynthError
from utils_py.feat.stored import num_frames
from utils_py.runtime.options import convert_list, option

TABLES = ("short", "equal", "length", "mismatch")
_FRAMES = 400
_SMOOTHINGS = {"none": "No smoothing", "rastalp": "RASTALP", "shuffle": "Frame-Shuffling"}
# The paper's PER on neutral speech, by (utterances, components, smoothing), where its text gives one.
_PAPER = {
    (0, 30, "none"): 62.0,
    (15, 30, "none"): 36.0,
    (300, 30, "none"): 14.5,
    (300, 7, "none"): 13.1,
    (300, 30, "rastalp"): 60.5,
    (300, 7, "shuffle"): 13.0,
}


@dataclass(frozen=True)
class PseudoOptions:
    utterances: str = option("15,75,600", "numbers of pseudo-utterances to try besides 300")
    components: str = option("7,120", "sizes of the UBM to try besides 30")
    acoustic_scales: str = option("0.1,10", "acoustic weights in labelling to try besides 1")
    smoothings: str = option(",".join(_SMOOTHINGS), "the smoothings to try")
    epochs: int = option(2, "epochs of the short schedule", minimum=1, maximum=1e4)
    updates: int = option(1000, "updates of every network in the tables equal and mismatch", minimum=10)
    nnet_config: Path | None = option(None, "option file of train-nnet, for every network")
    other_data: Path | None = option(None, "table mismatch: a small data dir of another domain, to fit the UBM to")
    other_dev: Path | None = option(None, "table mismatch: that domain's data dir to tune on")
    other_test: Path | None = option(None, "table mismatch: that domain's data dir to measure on")


@dataclass(frozen=True)
class _Setting:
    utterances: int = 300
    components: int = 30
    scale: float = 1.0


_REAL = _Setting(0)


@dataclass(frozen=True)
class PseudoPaper:
    recipe: PaperRecipe
    options: PseudoOptions

    def experiments(self) -> dict[str, Callable[[], Experiment]]:
        return {name: getattr(self, f"_{name}") for name in TABLES}

    @cached_property
    def _smoothings(self) -> list[str]:
        names = list(dict.fromkeys(self.options.smoothings.replace(",", " ").split()))
        if not names or not _SMOOTHINGS.keys() >= set(names):
            raise TrisynthError(
                f"--smoothings is '{self.options.smoothings}'. Expected some of {','.join(_SMOOTHINGS)}."
            )
        return names

    @cached_property
    def _settings(self) -> list[_Setting]:
        """Each sweep moves one setting away from the paper's usual ones."""
        options, usual = self.options, _Setting()
        found = [
            replace(usual, utterances=n)
            for n in sorted({0, 300, *convert_list(options.utterances, int, "--utterances")})
        ]
        found += [replace(usual, components=n) for n in convert_list(options.components, int, "--components")]
        found += [replace(usual, scale=n) for n in convert_list(options.acoustic_scales, float, "--acoustic-scales")]
        return list(dict.fromkeys(found))

    def _front_end(self, smoothing: str) -> tuple[Target, Target, list[Target]]:
        """Training speech, its alignments, and dev and test. As in the paper, RASTALP filters them all."""
        recipe = self.recipe
        if smoothing != "rastalp":
            return recipe.train, recipe.ali, list(recipe.held_out)
        sources = zip(("train", "dev", "test"), (recipe.train, *recipe.held_out), strict=True)
        train, *held_out = (
            recipe.data(f"{name}_rastalp", "smooth-feats", ["--filter=rastalp"], own) for name, own in sources
        )
        return train, recipe.gmm("gmm_rastalp", [], train, recipe.lang, recipe.ali), held_out

    def _data(self, setting: _Setting, smoothing: str, other: Target | None = None) -> tuple[Target, Target]:
        recipe, (real, ali, _) = self.recipe, self._front_end(smoothing)
        if not setting.utterances:
            return real, ali
        name = "utterances{}_components{}_scale{:g}_".format(*astuple(setting)) + smoothing + "_other" * bool(other)
        options: list[object] = [f"--utterances={setting.utterances}", f"--components={setting.components}"]
        options += [f"--frames={_FRAMES}", f"--acoustic-scale={setting.scale}", "--audio=false"]
        options += [f"--shuffle={smoothing == 'shuffle'}", f"--rastalp={smoothing == 'rastalp'}"]
        options += [("--ubm-data", other)] * bool(other)
        new, new_ali = recipe.labelled(name, "sample-pseudo", options, real, recipe.lang, ali)
        return recipe.labelled(
            f"with_{name}", "combine", [("--ali", ali), ("--ali", new_ali), "--audio=false"], real, new
        )

    def _network(self, data: Target, ali: Target, length: str, amount: int) -> Target:
        """Real and pseudo-utterances are pooled, as in the paper."""
        recipe, config = self.recipe, self.options.nnet_config
        options = [*[f"--config={config}"] * bool(config), recipe.engine, "--synthetic-share=1", "--last-phase=0"]
        name = f"{data.path.name}_{amount}{length}_{recipe.args.engine.name}"
        return recipe.exp(name, "train-nnet", [*options, f"--{length}={amount}"], data, recipe.lang, ali)

    def _score(self, setting: _Setting, smoothing: str, length: str, amount: int) -> Target:
        return self.recipe.score(
            self._network(*self._data(setting, smoothing), length, amount), self._front_end(smoothing)[2]
        )

    def _updates(self, setting: _Setting) -> int:
        """Those that the short schedule gives this setting."""
        data = DataDir.read(self.recipe.args.data, need=["feats.scp"])
        frames = sum(num_frames(data, utterance) for utterance in data.utterances) + setting.utterances * _FRAMES
        return -(-self.options.epochs * frames // (CHUNKS * CHUNK_FRAMES))

    def _sweeps(self, title: str, length: str, amount: int) -> Experiment:
        dirs = {(own, s): self._score(own, s, length, amount) for own in self._settings for s in self._smoothings}

        def sheet() -> Sheet:
            scores = read_scores(dirs)
            rows = [["Pseudo-utterances", "UBM", "Acoustic weight", *map(_SMOOTHINGS.__getitem__, self._smoothings)]]
            for own in self._settings:
                rows.append([str(own.utterances), *(f"{n:g}" * bool(own.utterances) for n in astuple(own)[1:])])
                for smoothing in self._smoothings:
                    test, paper = scores[own, smoothing].test, _PAPER.get((own.utterances, own.components, smoothing))
                    change = error_change(test, scores[_REAL, smoothing].test)
                    shown = f" [{paper}]" * bool(paper and own.scale == 1 and length == "epochs")
                    rows[-1].append(f"{test.rate:.2f}{', ' * bool(change)}{change}{shown}")
            note = "Test PER in percent, and its change from the first row with a 95% interval."
            return Sheet(title, rows, note + " The paper's PER is in square brackets." * (length == "epochs"))

        return Experiment(dirs.values(), sheet)

    def _short(self) -> Experiment:
        return self._sweeps(f"The sweeps at {self.options.epochs} epochs", "epochs", self.options.epochs)

    def _equal(self) -> Experiment:
        return self._sweeps(f"The sweeps at {self.options.updates:,} updates", "updates", self.options.updates)

    def _length(self) -> Experiment:
        smoothing, epochs = self._smoothings[0], self.options.epochs
        settings = [own for own in self._settings if own == _Setting(own.utterances)]
        short = {own: self._score(own, smoothing, "epochs", epochs) for own in settings}
        longer = {own: self._score(_REAL, smoothing, "updates", max(10, self._updates(own))) for own in settings[1:]}

        def sheet() -> Sheet:
            pseudo, real = read_scores(short), read_scores(longer)
            rows = [["Pseudo-utterances", "Updates", "PER with them", "PER of real speech alone", "What they add"]]
            rows.append(["0", str(self._updates(_REAL)), "", f"{pseudo[_REAL].test.rate:.2f}", ""])
            for own in longer:
                rates = (f"{side[own].test.rate:.2f}" for side in (pseudo, real))
                rows.append(
                    [
                        str(own.utterances),
                        str(self._updates(own)),
                        *rates,
                        error_change(pseudo[own].test, real[own].test),
                    ]
                )
            note = (
                f"Each row's two networks have the updates of {epochs} epochs over the real and the pseudo-utterances."
            )
            return Sheet("How much is only longer training", rows, note)

        return Experiment([*short.values(), *longer.values()], sheet)

    def _mismatch(self) -> Experiment:
        recipe, options = self.recipe, self.options
        if not (options.other_data and options.other_dev and options.other_test):
            raise TrisynthError("the table mismatch needs --other-data, --other-dev and --other-test.")
        sets = {"Real speech alone": self._data(_REAL, "none")}
        for smoothing in (name for name in self._smoothings if name != "rastalp"):
            for whose, other in (("training speech", None), ("other domain", Target(options.other_data))):
                sets[f"UBM of the {whose}, {_SMOOTHINGS[smoothing]}"] = self._data(_Setting(), smoothing, other)
        held_out = [Target(options.other_dev), Target(options.other_test)]
        networks = {name: self._network(*own, "updates", options.updates) for name, own in sets.items()}
        dirs = {
            name: recipe.score(own, held_out, suffix="_on_other")
            for name, own in (networks | {"GMM": recipe.ali}).items()
        }

        def sheet() -> Sheet:
            scores = read_scores(dirs)
            real = scores["Real speech alone"].test
            rows = [[name, f"{own.test.rate:.2f}", error_change(own.test, real)] for name, own in scores.items()]
            note = f"Test PER on the other domain, with 300 pseudo-utterances and {options.updates:,} updates."
            return Sheet("A UBM from another domain", [["System", "PER", "Change"], *rows], note)

        return Experiment(dirs.values(), sheet)
