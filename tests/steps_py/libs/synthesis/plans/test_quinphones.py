"""The quinphone plan."""

from collections import Counter
from pathlib import Path

import pytest

from steps_py.libs.synthesis.plans.quinphones import quinphones_of
from tests.helpers import INPUTS, run
from utils_py.ali.timed import read_ctm
from utils_py.lang.langdir import Lang


@pytest.mark.parametrize("generator", ["splice", "trajectory"])
def test_quinphones_are_made_of_triphones_that_the_corpus_has(recipe, generator):
    run("synthesise", "--plan=quinphones", f"--generator={generator}", "--audio=false", *INPUTS, "syn")
    lang = Lang.read(Path("data/lang"))
    examples = Counter()
    for track in read_ctm(Path("syn/phones.ctm")).values():
        phones = [interval.label for interval in track.intervals]
        examples.update(quinphone for _, quinphone in quinphones_of(phones, lang))
    listed = [line.split("\t") for line in Path("syn/quinphones.tsv").read_text().splitlines()[1:]]
    made = [row for row in listed if not row[8]]
    assert len(made) > 100
    assert all(examples[tuple(row[:5])] >= int(row[6]) for row in made)
    assert any(row[8] == "a triphone has no real example" for row in listed)
