from pathlib import Path

import numpy as np

from steps_py.libs.context.categories import Categories
from steps_py.libs.formant.techniques import LibraryOptions, open_predictor
from steps_py.libs.splice.selection import choose_units
from steps_py.libs.synthesis.generators.splice import SpliceGenerator, SpliceOptions
from steps_py.libs.trajectory.model import fit_trajectories
from tests.helpers import INPUTS, load_json, run
from utils_py.ali.aligned import AlignedCorpus
from utils_py.runtime.jobs import Jobs


def test_every_generator_borrows_a_missing_diphone_from_its_group(recipe):
    corpus = AlignedCorpus.open(*map(Path, INPUTS))
    categories = Categories(({"B": "lips", "P": "lips"}, {"IY": "front", "IH": "front"}))
    counts = corpus.diphone_counts()
    missing = next((left, right) for left in ("B", "P") for right in ("IY", "IH") if not counts[left, right])
    backoff = categories.backoff_diphones(counts, sorted(corpus.stats.counts))
    first_half = backoff[0][missing]
    second_half = backoff[1][missing]
    assert first_half[0] == missing[0]
    assert second_half[1] == missing[1]

    voice = fit_trajectories(corpus, Path("model.npz"), Jobs()).voice("allison")
    assert [voice.diphones[index] for index in voice.sources(missing, backoff)] == [first_half, second_half]

    splice = SpliceGenerator.of(corpus, SpliceOptions(), Jobs(), categories)
    phone_ids = np.array([splice.phones[phone] for phone in missing])
    chosen = choose_units(splice.database, phone_ids, 0, 24, np.random.default_rng(0))
    assert set(splice.database.after[chosen[:, 0, 1]]) == {splice.phones[first_half[1]]}
    assert set(splice.database.before[chosen[:, 1, 0]]) == {splice.phones[second_half[0]]}

    predictor = open_predictor(corpus, LibraryOptions(min_examples=1), Jobs(), categories)
    context = (0, *map(predictor.library.tokens.numbers.get, (*missing, "SIL")), 0)
    assert predictor._diphones(context)[0].count == counts[second_half]


def test_categories_let_a_plan_make_more_triphones(recipe):
    def unseen_triphones_made(out_dir, *options):
        run(
            "synthesise",
            "--generator=trajectory",
            "--unseen=1",
            "--rare=0",
            "--audio=false",
            *options,
            *INPUTS,
            out_dir,
        )
        return load_json(f"{out_dir}/synthesis.json")["made"]["unseen"]

    assert unseen_triphones_made("backed_off", "--categories") > 1.2 * unseen_triphones_made("plain")
