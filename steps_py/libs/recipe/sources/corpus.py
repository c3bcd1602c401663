"""The corpora of egs/, and the demo, which is a part of one. They need a checkout.

The corpus `name` is prepared by the command `trisynth local/<name>`, whose module takes `local.corpus.Args`. Its
`build` writes the data dirs train/, dev/ and test/, a dict dir dict/, and reference_lexicon.txt.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from steps_py.libs.experiment.steps import Target, step
from steps_py.libs.recipe.places import CHECKOUT
from steps_py.libs.recipe.sources.protocol import Source, Speech, given, if_made
from utils_py.errors import TrisynthError, excerpt

# The value of --untranscribed that takes a corpus's further speech, with its transcripts withheld.
_REST = Path("rest")
_CMUDICT = CHECKOUT / "local/cmudict.txt.gz"


@dataclass(frozen=True)
class Corpus:
    # Where it lies, if it ships with trisynth. Otherwise the user passes --corpus.
    included: Path | None = None
    # A lexicon, all of whose words can be recognised.
    more_words: Path | None = None


# By their names in run.sh --name and in egs/.
CORPORA = {
    "prompts": Corpus(included=CHECKOUT / "egs/prompts/corpus", more_words=_CMUDICT),
    "arctic": Corpus(more_words=_CMUDICT),
    "librispeech": Corpus(more_words=_CMUDICT),
    "festvox_ru": Corpus(),
    "fillets_cs": Corpus(),
    "aishell": Corpus(),
}


class CorpusSource(Source):
    @property
    def withholds_rest(self) -> bool:
        return self.settings.options.untranscribed == _REST

    @property
    def splits(self) -> Path:
        return CHECKOUT / "egs" / self._name / "splits"

    def check(self, reads_speech: bool) -> None:
        if self._name not in CORPORA:
            raise TrisynthError(f"--name is '{excerpt(self._name)}'. Expected one of {', '.join(CORPORA)}.")
        if not self._corpus or (reads_speech and not self._corpus.is_dir()):
            raise TrisynthError(f"expected the corpus's dir as --corpus. egs/{self._name}/run.sh says where to get it.")
        if self.withholds_rest and any("more" in arm for arm in self.settings.arms):
            raise TrisynthError(
                "the arm more needs the transcripts that --untranscribed rest withholds. Choose other --arms."
            )

    def speech(self) -> Speech:
        assert self._corpus
        options = self.settings.options
        text = given(options.target_text)
        inputs = (Target(self._corpus), Target(self.splits))
        withhold = self.withholds_rest
        raw = step("prepare", self.raw, f"local/{self._name}", *inputs, target_text=text, withhold=withhold)
        return Speech(
            raw / "train",
            raw / "dev",
            raw / "test",
            raw / "dict",
            target_text=text,
            reference_lexicon=given(options.lexicon) or raw / "reference_lexicon.txt",
            more_words=CORPORA[self._name].more_words,
            more=if_made(raw / "more"),
        )

    @property
    def _name(self) -> str:
        return str(self.settings.options.name)

    @property
    def _corpus(self) -> Path | None:
        return self.settings.options.corpus or CORPORA[self._name].included


class DemoSource(CorpusSource):
    scores_first_models = False

    @property
    def splits(self) -> Path:
        return CHECKOUT / "egs/demo/splits"
