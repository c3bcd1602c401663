"""After the baseline of recordings: long transcripts join the training set, and wrong ones leave it."""

from __future__ import annotations

import shutil
from dataclasses import dataclass

from steps_py.libs.experiment.scheduler import Scheduler
from steps_py.libs.experiment.steps import Target, step
from steps_py.libs.experiment.workdir import AlignedData
from steps_py.libs.matching.doubts import DOUBTS_FILE, read_doubts
from steps_py.libs.recipe.presets import RecipeSettings
from utils_py.errors import NothingToLabel, log


@dataclass(frozen=True)
class Curation:
    """Its dirs are named for that of the `baseline`, whose alignment dir has the GMM."""

    settings: RecipeSettings
    baseline: AlignedData
    lang: Target
    # Dev and test, with the same features.
    held_out: tuple[Target, ...] = ()
    # Transcripts of over a minute, and a text that has them.
    long: Target | None = None
    text: Target | None = None

    def make(self, scheduler: Scheduler) -> None:
        try:
            scheduler.make([self._segmented] if self.long else [])
        except NothingToLabel as error:
            log.warning("%s", error)
            shutil.rmtree(self._segmented.path, ignore_errors=True)
        scheduler.make([self.checked])

    @property
    def training(self) -> AlignedData:
        """A dir that loses nothing is used as it is, so that nothing made from it changes."""
        listing = self.checked.path / DOUBTS_FILE
        loses_any = listing.is_file() and any(doubt.is_left_out for doubt in read_doubts(listing))
        return self._with_long._replace(data=self.checked) if loses_any else self._with_long

    @property
    def checked(self) -> Target:
        data, ali = self._with_long
        output = self.settings.data / f"{self.baseline.data.path.name}_checked"
        also = self.held_out
        return step("baseline", output, "check-transcripts", data, self.lang, ali, also=also, quiet=not also)

    @property
    def _segmented(self) -> Target:
        assert self.long
        (train, gmm), data = self.baseline, self.settings.data
        lm = step("baseline", data / "lm_long", "make-lm", train, self.lang, unit="word", target_text=self.text)
        return step("baseline", data / "segmented_audio", "segment-long", self.long, train, lm, gmm)

    @property
    def _with_long(self) -> AlignedData:
        if not (self.long and self._segmented.path.is_dir()):
            return self.baseline
        (train, gmm), data = self.baseline, self.settings.data
        clean = step("baseline", data / "segmented_no_overlap", "remove-overlap", self._segmented, test=self.held_out)
        features = step("baseline", data / "segmented", "make-feats", clean / "train", like=train)
        combined = step("baseline", data / "train_long", "combine", (train, features), drop_partial=True)
        engine = self.settings.study.engine.name
        ali = step("baseline", self.settings.exp / "train_long_ali", "align", combined, self.lang, gmm, engine=engine)
        return AlignedData(combined, ali)
