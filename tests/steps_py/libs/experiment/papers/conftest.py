from collections import Counter

import pytest

from steps_py.libs.experiment.scheduler import Scheduler
from tests.helpers import rows, run, write_rows

pytest.register_assert_rewrite("tests.steps_py.libs.experiment.papers.planned")

from tests.steps_py.libs.experiment.papers.planned import DEV, TEST, TRAIN, Planned  # noqa: E402


@pytest.fixture
def planned(plain, monkeypatch):
    """Stands in for Scheduler.make(), in a working directory whose dev and test sets differ."""
    run("subset", "--minutes=0.1", "--seed=1", TRAIN, TEST)
    assert rows(TEST / "text") != rows(DEV / "text")
    stand_in = Planned()
    monkeypatch.setattr(Scheduler, "make", stand_in)
    return stand_in


@pytest.fixture
def reference_phones(plain):
    """A function from a data dir to the phones of each of its transcripts, by the first pronunciations."""
    lexicon = {}
    for line in (plain / "data/plain/phones/align_lexicon.txt").read_text("utf-8").splitlines():
        word, _, *phones = line.split()
        lexicon.setdefault(word, phones)

    def spell(data):
        return [[phone for word in text.split() for phone in lexicon[word]] for text in rows(data / "text").values()]

    return spell


@pytest.fixture
def new_test_triphones(planned, reference_phones):
    """Turns the test sentences round, so that they have triphones that training lacks, and counts their triphones."""
    texts = rows(TEST / "text")
    write_rows(TEST / "text", {utterance: " ".join(reversed(text.split())) for utterance, text in texts.items()})
    counts = Counter()
    for phones in reference_phones(TEST):
        counts.update(zip(["SIL", *phones], phones, [*phones[1:], "SIL"], strict=False))
    return counts
