import pytest

from steps_py.libs.formant.techniques import LibraryOptions, open_predictor
from tests.helpers import FIXTURE, INPUTS
from utils_py.ali.aligned import AlignedCorpus
from utils_py.runtime.jobs import Jobs


@pytest.fixture(scope="package")
def predictor():
    """From the fixture's 24 utterances, with one example enough for a unit."""
    corpus = AlignedCorpus.open(*(FIXTURE / name for name in INPUTS))
    return open_predictor(corpus, LibraryOptions(min_examples=1), Jobs())
