"""The step that takes dev and test out of what is trained on, and which of its outputs to go on with."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from steps_py.libs.experiment.scheduler import Scheduler
from steps_py.libs.experiment.steps import Settings, Target, step
from steps_py.libs.experiment.study import Study, WordSources
from steps_py.libs.held_out.overlap import Overlap


@dataclass(frozen=True)
class NoOverlap:
    """A dir from remove-overlap. An input that loses nothing is used as it is, so that nothing made from it changes."""

    target: Target

    def changes(self, name: str) -> bool:
        """Whether anything is left out of the input that the step writes as `name`."""
        return name in Overlap.read(self.target.path)

    def instead_of(self, given: Target, name: str) -> Target:
        return self.target / name if self.changes(name) else given

    def path_instead_of(self, given: Path | None, name: str) -> Path | None:
        """None for a target text of which nothing is left."""
        if given is None or not self.changes(name):
            return given
        path = self.target.path / name
        return path if path.is_dir() or path.stat().st_size else None

    def with_texts(self, study: Study) -> Study:
        """The study with no held-out sentence in its language models or its synthesis. Its recogniser keeps them."""
        options = study.options
        without = replace(
            options,
            target_text=self.path_instead_of(options.target_text, "sentences.txt"),
            arpa=None if self.changes("arpa") else options.arpa,
        )
        if without == options and not self.changes("transcripts"):
            return study
        transcripts = self.instead_of(study.work.train, "transcripts")
        whole = study.whole_text or WordSources(study.work.train, options.target_text, options.more_words, options.arpa)
        return replace(study, work=replace(study.work, options=without, transcripts=transcripts), whole_text=whole)


def without_overlap(study: Study, tests: Sequence[Path], scheduler: Scheduler) -> Study:
    """Run remove-overlap, and give the same study with nothing of dev and the test sets to train on."""
    work = study.work
    options = study.options
    settings: Settings = {"dev": study.dev, "test": tuple(tests), "more": work.more, "labelled": options.labelled}
    settings |= {"target_text": options.target_text, "arpa": options.arpa}
    clean = NoOverlap(step("prepare", work.data("no_overlap"), "remove-overlap", work.train, **settings))
    scheduler.make([clean.target])
    work = replace(
        work,
        train=clean.instead_of(work.train, "train"),
        more=clean.path_instead_of(work.more, "more"),
        options=replace(options, labelled=clean.path_instead_of(options.labelled, "labelled")),
    )
    return clean.with_texts(replace(study, work=work, dev=clean.instead_of(study.dev, "dev")))
