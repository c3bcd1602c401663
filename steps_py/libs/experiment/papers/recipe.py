"""What every paper's experiments share: their arguments, where their dirs go, and their common steps."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from steps_py.libs.decoding.lm import word_phones
from steps_py.libs.engine.protocol import EngineOptions, Transcripts
from steps_py.libs.experiment.overlap import NoOverlap
from steps_py.libs.experiment.scheduler import Scheduler
from steps_py.libs.experiment.steps import Target, step
from steps_py.libs.scoring.errors import Errors
from steps_py.libs.scoring.references import PhoneSpeller
from steps_py.libs.scoring.scores import Score
from utils_py.ali.aligned import AlignedCorpus
from utils_py.data.datadir import DataDir
from utils_py.lang.langdir import Lang
from utils_py.runtime.options import argument, group, option
from utils_py.runtime.outputs import replace_file

Key = TypeVar("Key")

# Steps of this stage are never held back by a deadline, and these experiments set none.
_STAGE = "score"


@dataclass(frozen=True)
class PaperArgs:
    """The arguments and options that every replicate-* command takes."""

    data: Path = argument("data dir of real speech, with features and text")
    dev: Path = argument("data dir to tune on")
    test: Path = argument("data dir to measure on")
    lang: Path = argument("lang dir")
    ali_dir: Path = argument("alignments of the data, from a triphone GMM")
    work_dir: Path = argument("dir to write data/ and exp/ into")
    target_text: Path | None = option(
        None, "sentences for synthesis, and for the language model of every system", main=True
    )
    lexicon: Path | None = option(None, "pronunciations of reference words that the lang dir lacks", main=True)
    leaves: int = option(300, "most tied states of each GMM", minimum=1, maximum=1e5)
    gaussians: int = option(2000, "Gaussians of each GMM", minimum=1, maximum=1e6)
    engine: EngineOptions = group(EngineOptions)


class PaperRecipe:
    """Plans the steps of one paper on one corpus.

    A method that returns a Target runs nothing: it names a dir, and says how to make it. Its `inputs` and `settings`
    are those of steps.step().
    """

    def __init__(self, directory: str, args: PaperArgs) -> None:
        """The steps write into data/<directory> and exp/<directory> of the work dir."""
        self.directory = directory
        self.args = args
        self.engine = args.engine.name
        self.train = Target(args.data)
        # What the language models count.
        self.transcripts = self.train
        self.dev = Target(args.dev)
        self.test = Target(args.test)
        # The three data dirs, by the names that the dirs made from them start with.
        self.parts = {"train": self.train, "dev": self.dev, "test": self.test}
        self.lang = Target(args.lang)
        # The alignments of the training speech. The dir also serves as a triphone model.
        self.ali = Target(args.ali_dir)

    def without_overlap(self, other_sets: Sequence[Path], scheduler: Scheduler) -> PaperRecipe:
        """Run remove-overlap, and give the same recipe with nothing of dev, test and `other_sets` to train on."""
        args = self.args
        settings = {"dev": self.dev, "test": (args.test, *other_sets), "target_text": args.target_text}
        clean = NoOverlap(self.data("no_overlap", "remove-overlap", self.train, **settings))
        scheduler.make([clean.target])
        train, dev = clean.instead_of(self.train, "train").path, clean.instead_of(self.dev, "dev").path
        text = clean.path_instead_of(args.target_text, "sentences.txt")
        recipe = PaperRecipe(self.directory, replace(args, data=train, dev=dev, target_text=text))
        recipe.transcripts = clean.instead_of(recipe.train, "transcripts")
        return recipe

    # Steps.

    def data_path(self, name: str) -> Path:
        return self.args.work_dir / "data" / self.directory / name

    def exp_path(self, name: str) -> Path:
        return self.args.work_dir / "exp" / self.directory / name

    def data(self, name: str, command: str, /, *inputs: Target | tuple[Target, ...], **settings: Any) -> Target:
        """A step that writes below data/."""
        return step(_STAGE, self.data_path(name), command, *inputs, **settings)

    def exp(self, name: str, command: str, /, *inputs: Target, **settings: Any) -> Target:
        """A step that writes below exp/."""
        return step(_STAGE, self.exp_path(name), command, *inputs, **settings)

    def data_with_alignments(
        self, name: str, command: str, /, *inputs: Target | tuple[Target, ...], **settings: Any
    ) -> tuple[Target, Target]:
        """A step that writes the data dir <name> below data/, and its alignment dir <name>_ali below exp/."""
        ali_dir = self.exp_path(f"{name}_ali")
        data = self.data(name, command, *inputs, out_ali=ali_dir, **settings)
        return data, data.twin(ali_dir)

    def language_model(self, unit: str = "phone") -> Target:
        """A bigram of phones or of words."""
        return self.bigram(f"lm_{unit}", unit, self.lang)

    def bigram(self, name: str, unit: str, lang: Target) -> Target:
        """The papers' language model, which spells out no unknown word."""
        text = self.args.target_text
        return self.data(name, "make-lm", self.transcripts, lang, unit=unit, order=2, subwords=False, target_text=text)

    def gmm(self, name: str, data: Target, lang: Target, ali: Target, **settings: Any) -> Target:
        """A tied-state GMM of the size that all systems share."""
        size = {"leaves": self.args.leaves, "gaussians": self.args.gaussians}
        return self.exp(name, "train-tri", data, lang, ali, engine=self.engine, **size, **settings)

    def score(
        self, model: Target, held_out: tuple[Target, Target] | None = None, lm: Target | None = None, suffix: str = ""
    ) -> Target:
        """The score dir of a model.

        held_out: the dev and test sets, if not the user's.
        lm:       the language model, if not the phone bigram.
        suffix:   tells apart the score dirs of one model.
        """
        name = model.path.name + suffix
        dev, test = held_out or (self.dev, self.test)
        inputs = (dev, test, lm or self.language_model(), model)
        return self.exp(f"{name}_score", "score", *inputs, engine=self.engine, arm=name, lexicon=self.args.lexicon)

    # Files that are read or written at once, without a step.

    @cached_property
    def phone_set(self) -> Lang:
        """The contents of the lang dir."""
        return Lang.read(self.args.lang)

    @cached_property
    def corpus(self) -> AlignedCorpus:
        """The training speech with its alignments."""
        return AlignedCorpus.open(self.args.data, self.args.lang, self.args.ali_dir)

    def reference_phones(self, data: Target) -> Transcripts:
        """The phones that errors on one of the user's data dirs are counted against."""
        speller = PhoneSpeller.of(word_phones(self.phone_set), self.phone_set, self.args.lexicon)
        return speller.references(DataDir.read(data.path, need=["text"])).transcripts

    def write_text(self, name: str, lines: Iterable[str]) -> Path:
        """Write a file below data/ for a step to read."""
        path = self.data_path(name)
        replace_file(path, "".join(f"{line}\n" for line in lines), ours_start_with="")
        return path


def read_test_errors(score_dirs: Mapping[Key, Target]) -> dict[Key, Errors]:
    """The errors on the test set in each score dir, under the same keys."""
    return {key: Score.read(score_dir.path).test for key, score_dir in score_dirs.items()}
