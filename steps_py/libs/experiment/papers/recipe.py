"""What every paper's experiments share: their arguments, where their dirs go, and running them to tables."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from steps_py.libs.decoding.lm import word_phones
from steps_py.libs.engine.protocol import EngineOptions, Transcripts
from steps_py.libs.experiment.steps import Target, run_steps, step, with_needs
from steps_py.libs.scoring.errors import phone_references
from steps_py.libs.scoring.scores import Score
from steps_py.libs.scoring.sheets import Sheet
from utils_py.data.datadir import DataDir
from utils_py.errors import Skips
from utils_py.lang.dictdir import read_lexicon
from utils_py.lang.langdir import Lang
from utils_py.runtime.options import argument, group, option
from utils_py.runtime.outputs import replace_file

K = TypeVar("K")

# Steps of this stage are never held back by a deadline, and these experiments set none.
_STAGE = "score"


@dataclass(frozen=True)
class PaperArgs:
    data: Path = argument("data dir of real speech, with features and text")
    dev: Path = argument("data dir to tune on")
    test: Path = argument("data dir to measure on")
    lang: Path = argument("lang dir")
    ali_dir: Path = argument("alignments of the data, from a triphone GMM")
    work_dir: Path = argument("dir to write data/ and exp/ into")
    target_text: Path | None = option(None, "sentences for synthesis, and for the language model of every system")
    lexicon: Path | None = option(None, "pronunciations of reference words that the lang dir lacks")
    leaves: int = option(300, "most tied states of each GMM", minimum=1, maximum=1e5)
    gaussians: int = option(2000, "Gaussians of each GMM", minimum=1, maximum=1e6)
    engine: EngineOptions = group(EngineOptions)


@dataclass(frozen=True)
class Experiment:
    """The dirs that a table needs, and how to write it once they are there."""

    needs: Iterable[Target]
    sheet: Callable[[], Sheet]


@dataclass(frozen=True)
class PaperRecipe:
    # The dirs of one paper go into data/<paper> and exp/<paper>.
    paper: str
    args: PaperArgs

    @property
    def train(self) -> Target:
        return Target(self.args.data)

    @property
    def held_out(self) -> tuple[Target, Target]:
        return Target(self.args.dev), Target(self.args.test)

    @property
    def lang(self) -> Target:
        return Target(self.args.lang)

    @property
    def ali(self) -> Target:
        return Target(self.args.ali_dir)

    @property
    def engine(self) -> str:
        return f"--engine={self.args.engine.name}"

    @property
    def target(self) -> list[str]:
        return [f"--target-text={self.args.target_text}"] * bool(self.args.target_text)

    @property
    def lexicon(self) -> list[str]:
        return [f"--lexicon={self.args.lexicon}"] * bool(self.args.lexicon)

    def place(self, kind: str, name: str) -> Path:
        return self.args.work_dir / kind / self.paper / name

    def data(self, name: str, command: str, options: Iterable[object], *inputs: Target) -> Target:
        return step(_STAGE, self.place("data", name), command, options, *inputs)

    def exp(self, name: str, command: str, options: Iterable[object], *inputs: Target) -> Target:
        return step(_STAGE, self.place("exp", name), command, options, *inputs)

    def labelled(self, name: str, command: str, options: Iterable[object], *inputs: Target) -> tuple[Target, Target]:
        """For a command that also writes an alignment dir."""
        ali = self.place("exp", f"{name}_ali")
        made = self.data(name, command, [*options, f"--out-ali={ali}"], *inputs)
        return made, Target(ali, made.steps)

    def converted(self, name: str, kind: str, data: Target, ali: Target) -> tuple[Target, Target]:
        """A lang dir and alignments for one of lang.UNITS."""
        if kind == "triphone":
            return self.lang, ali
        path = self.place("data", f"lang_{name}")
        made = self.exp(f"{name}_start", "convert-units", [f"--kind={kind}"], data, self.lang, ali, Target(path))
        return Target(path, made.steps), made

    def spliced(self, name: str, lang: Target, ali: Target, *options: object) -> tuple[Target, Target]:
        """The real speech with synthetic speech, and their alignments."""
        return self.labelled(name, "augment", ["--audio=false", *self.target, *options], self.train, lang, ali)

    def language_model(self, unit: str = "phone") -> Target:
        return self.data(f"lm_{unit}", "make-lm", [f"--unit={unit}", *self.target], self.train, self.lang)

    def gmm(self, name: str, options: Iterable[object], data: Target, lang: Target, ali: Target) -> Target:
        size = [f"--leaves={self.args.leaves}", f"--gaussians={self.args.gaussians}"]
        return self.exp(name, "train-tri", [self.engine, *size, *options], data, lang, ali)

    def score(
        self, model: Target, held_out: Sequence[Target] = (), lm: Target | None = None, suffix: str = ""
    ) -> Target:
        name, inputs = model.path.name + suffix, (*(held_out or self.held_out), lm or self.language_model(), model)
        return self.exp(f"{name}_score", "score", [self.engine, f"--arm={name}", *self.lexicon], *inputs)

    @cached_property
    def phone_set(self) -> Lang:
        return Lang.read(self.args.lang)

    def phones_of(self, data: Path) -> Transcripts:
        entries = [*word_phones(self.phone_set), *(read_lexicon(self.args.lexicon) if self.args.lexicon else ())]
        return phone_references(DataDir.read(data, need=["text"]), entries, self.phone_set, Skips())

    def text(self, name: str, lines: Iterable[str]) -> Path:
        replace_file(path := self.place("data", name), "".join(f"{line}\n" for line in lines), ours_start_with="")
        return path

    def run(self, experiments: Mapping[str, Callable[[], Experiment]], wanted: Sequence[str]) -> None:
        """Print the wanted tables, or all of them, and keep each in exp/tables."""
        chosen = {name: experiments[name]() for name in wanted or experiments}
        needs = [need for experiment in chosen.values() for made in experiment.needs for need in made.steps]
        run_steps(with_needs(needs), self.args.engine.jobs)
        for name, experiment in chosen.items():
            (sheet := experiment.sheet()).write(self.args.work_dir / f"exp/tables/{self.paper}_{name}.json")
            print(sheet, end="\n\n")


def read_scores(dirs: Mapping[K, Target]) -> dict[K, Score]:
    return {key: Score.read(made.path) for key, made in dirs.items()}
