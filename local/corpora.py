"""The table of corpora, by their names in run.sh --name and in egs/.

The corpus `name` is prepared by the command `trisynth local/<name>`, whose module takes `local.corpus.Args`. Its
`build` writes the data dirs train/, dev/ and test/, a dict dir dict/, and reference_lexicon.txt.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Corpus:
    """What run.sh has to know of a corpus before it prepares it."""

    # Where it lies in the checkout, if it ships with trisynth. Otherwise the user passes --corpus.
    included: str = ""
    # The extra of trisynth that preparing it needs.
    extra: str = ""
    # A lexicon in the checkout, all of whose words can be recognised.
    more_words: str = ""


_CMUDICT = "local/cmudict.txt.gz"
CORPORA = {
    "prompts": Corpus(included="egs/prompts/corpus", more_words=_CMUDICT),
    "arctic": Corpus(more_words=_CMUDICT),
    "librispeech": Corpus(more_words=_CMUDICT),
    "festvox_ru": Corpus(),
    "fillets_cs": Corpus(),
    "aishell": Corpus(extra="pinyin"),
}
