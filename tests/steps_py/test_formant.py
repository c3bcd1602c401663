from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

from steps_py.libs.context.phone_features import TABLES, feature_distances, phone_features, read_features
from steps_py.libs.decoding.nbest import read_lists
from steps_py.libs.experiment import diagnostic
from steps_py.libs.formant.library import ANY
from steps_py.libs.formant.states import best_states
from steps_py.libs.formant.techniques import TECHNIQUES, LibraryOptions, open_predictor
from steps_py.libs.formant.tokens import part_weights
from steps_py.libs.synthesis.generators.formant import FormantGenerator, FormantOptions
from tests.helpers import FIRST, FIXTURE, INPUTS, content, load_json, matrices, mean_correlation, rows, run, write_rows
from utils_py.ali.aligned import AlignedCorpus
from utils_py.errors import TrisynthError
from utils_py.io.archive import read_archive
from utils_py.io.stream import Reader
from utils_py.runtime.jobs import Jobs

FORMANT = ("synthesise", "--generator=formant", *INPUTS)


@pytest.fixture(scope="module")
def predictor():
    corpus = AlignedCorpus.open(*(FIXTURE / name for name in INPUTS))
    return open_predictor(corpus, LibraryOptions(min_examples=1), Jobs())


def using(predictor, **options):
    return replace(predictor, options=replace(predictor.options, **options))


def unseen(predictor, technique):
    """A context whose triphone the library lacks, and that the technique can predict."""
    seen = predictor.library.tokens.contexts.tolist()
    triphones = {tuple(own[1:4]) for own in seen}
    contexts = ((*a[:3], *b[3:]) for a in seen for b in seen if a[2] == b[2] and all(a) and all(b))
    return next(own for own in contexts if own[1:4] not in triphones and predictor.attempt(technique, own))


def test_states_are_the_best_of_all_cuts():
    frames = np.random.default_rng(0).normal(size=(9, 3))
    error = lambda cuts: sum(((run - run.mean(axis=0)) ** 2).sum() for run in np.split(frames, cuts))
    means, lengths = best_states(frames, 4)
    assert tuple(np.cumsum(lengths)[:-1]) == min(combinations(range(1, 9), 3), key=error)
    np.testing.assert_allclose(means[0], frames[: lengths[0]].mean(axis=0), atol=1e-6)


def test_each_technique_takes_its_points_from_where_the_paper_says(predictor):
    unit = predictor.library.unit
    a, b, c, d, e = context = unseen(predictor, "pentaphone")
    left, right, alone = unit((ANY, b, c, ANY, ANY)), unit((ANY, ANY, c, d, ANY)), unit((ANY, ANY, c, ANY, ANY))
    predict = lambda technique: using(predictor, technique=technique).predict(context)
    assert predict("backoff") == (max(left, right, key=lambda own: own.count),) and predict("spectral") == (left, right)
    for technique, (first, second) in {
        "formant": (left, right),
        "diphone-monophone": (left, alone) if left.count >= right.count else (alone, right),
        "pentaphone": (unit((a, b, c, ANY, ANY)), unit((ANY, ANY, c, d, e))),
    }.items():
        np.testing.assert_array_equal(predict(technique)[0].values, [*first.values[:2], *second.values[2:]])

    _, b, c, d, _ = context = unseen(predictor, "transform")
    trained = {tuple(own): unit((ANY, *own, ANY)).values for own in predictor.library.triphones[0].tolist()}
    made = predict("transform")[0].values
    assert any((own[[0, 3]] == made[[0, 3]]).all() for key, own in trained.items() if key[::2] == (b, d))
    assert any((own[1:3] == made[1:3]).all() for key, own in trained.items() if key[1] == c)


def test_trifeatures_carry_the_voicing_of_a_neighbour(predictor):
    numbers = predictor.library.tokens.numbers
    outer = lambda left: predictor.attempt("trifeature", (0, numbers[left], numbers["IY"], numbers["N"], 0))[0].values[
        0
    ]
    assert outer("M")[-3] - outer("M")[-1] > outer("S")[-3] - outer("S")[-1] + 2


def test_compensation_brings_a_unit_to_its_examples(predictor):
    library, phone = predictor.library, predictor.library.tokens.numbers["S"]
    unit, real = library.monophone(phone), library.tokens.parts[library.by_phone[phone]].mean(axis=0)

    def error(compensate):
        params, residuals = using(predictor, compensate=compensate).course((unit,), unit.length)
        return np.abs(part_weights(unit.length) @ (library.cascade.channels(params) + residuals) - real).mean()

    assert error(True) < 0.3 * error(False)


def test_a_converted_voice_has_higher_formants_and_the_same_mean(predictor):
    phones, shortest = [*predictor.library.tokens.numbers] * 2, np.full(2 * len(predictor.library.tokens.numbers), 3)

    def speak(voice, genders):
        generator = FormantGenerator.of(predictor, FormantOptions(voices=voice), genders)
        return generator.generate("allison", phones, shortest, np.random.default_rng(0))

    same, female = speak("same", {}), speak("female", {})
    np.testing.assert_allclose(np.exp(female.sound.args[0] - same.sound.args[0])[:, :3], 1.16, rtol=1e-4)
    moved = female.features - same.features
    assert np.linalg.norm(moved.mean(axis=0)) < 0.4 * np.linalg.norm(moved, axis=1).mean()
    np.testing.assert_array_equal(speak("female", {"allison": "f"}).features, same.features)


def test_phone_sets_are_recognised_and_tables_are_checked(tmp_path):
    assert all(len(read_features(path)) > 40 for path in TABLES.glob("*.features"))
    for near, far in (("P B1", "AA0"), ("pp bb", "ur"), ("an1 ang4", "zh"), ("ʃ ʒ", "a")):
        phones = [*near.split(), far]
        distances = feature_distances(list(map(phone_features(phones, None).get, phones)), "whole")[1, 0]
        assert 0 < distances[1] < distances[2]
    assert phone_features(["p1x", "p2x"], None) == {}
    (table := tmp_path / "mine").write_text("p1x  tʃ # affricate\np2x +voi -son\n", "utf-8")
    assert np.abs(phone_features(["p1x", "p2x"], table)["p2x"][0]).sum() == 2
    for text, expected in (("a +loud", "line 1"), ("a a\na i", "once"), ("# version 2", "Upgrade"), ("a a", "none of")):
        table.write_text(text)
        with pytest.raises(TrisynthError, match=expected):
            phone_features(["p1x"], table)


def test_unknown_phones_are_compared_by_sound(predictor):
    library, numbers = predictor.library, predictor.library.tokens.numbers
    renamed = {f"{name}xx": number for name, number in numbers.items()}
    tokens = replace(library.tokens, numbers=renamed, speech=frozenset(renamed))
    distances = replace(predictor, library=replace(library, tokens=tokens))._distances["whole"][1, numbers["S"]]
    assert distances[numbers["Z"]] < distances[numbers["AA"]]


def test_the_generator_serves_any_plan_from_stored_tracks(recipe, fails):
    run("track-formants", "--pitch=120", "--nj=2", "data/train", "tracks")
    params = dict(read_archive(Path("tracks/formants.ark"), Reader.matrix))
    assert params[FIRST].shape == (len(matrices("data/train")[FIRST]), 17) and len(rows("tracks/wav.scp")) == 24
    assert load_json("tracks/formants.json")["residual_db"] < 4
    for jobs in (1, 2):
        run(*FORMANT, "--dose=1", "--voices=same,male", "--formant-dir=tracks", f"--nj={jobs}", f"syn{jobs}")
    assert content("syn1") == content("syn2") and set(rows("syn1/utt2origin").values()) == {"formant"}
    run("make-feats", "--like=data/train", "syn1", "again")
    assert mean_correlation(matrices("syn1"), matrices("again")) > 0.9
    run(*FORMANT, "--unseen=1", "--rare=0", "--technique=trifeature", "--audio=false", "--out-ali=ali", "triphones")
    assert load_json("triphones/synthesis.json")["made"]["unseen"] > 20
    assert "--voices" in fails(*FORMANT, "--voices=child", "bad")
    Path("tracks/formants.ark").write_bytes(b"")
    assert f"utterance {FIRST}" in fails(*FORMANT, "--formant-dir=tracks", "bad")


def test_rescoring_prefers_what_was_said(recipe, fails):
    texts = rows("data/train/text")
    others = dict(zip(texts, [*list(texts.values())[1:], texts[FIRST]], strict=True))
    write_rows("lists", {f"{name}-1": others[name] for name in texts} | {f"{name}-2": texts[name] for name in texts})
    for options in (["--technique=pentaphone"], ["--duration=exponential", "--compensate=false", "--adaptation=0"]):
        run("rescore", *options, *INPUTS, "data/train", "lists", "out")
        assert rows("out/text") == texts
    write_rows("costs", {key: key[-1] for key in rows("lists")})
    run("rescore", "--costs=costs", "--weight=1e10", *INPUTS, "data/train", "lists", "out")
    assert rows("out/text") == others
    for line, expected in ((f"{FIRST} the", "<rank>"), (f"{FIRST}-1 xyzzy", "xyzzy"), ("nobody-1 the", "decoded")):
        Path("bad").write_text(line)
        assert expected in fails("rescore", *INPUTS, "data/train", "bad", "out")


def test_lists_start_with_the_best_path_and_have_different_words(plain):
    run("decode", "data/train", "data/lm", "exp/plain", "best")
    run("decode", "--nbest=5", "data/train", "data/lm", "exp/plain", "five")
    lists = read_lists(Path("five/nbest.txt"), Path("five/nbest_cost.txt"))
    assert rows("five/text") == rows("best/text") and max(map(len, lists.values())) == 5
    for own in lists.values():
        assert len({tuple(h.words) for h in own}) == len(own) and list(own) == sorted(own, key=lambda h: h.cost)


def test_the_diagnostic_cannot_see_what_it_holds_out(recipe, monkeypatch):
    hold_out, build, seen = diagnostic._hold_out, diagnostic.open_predictor, {}
    monkeypatch.setattr(diagnostic, "_hold_out", lambda *args: seen.setdefault("hidden", hold_out(*args)))
    monkeypatch.setattr(diagnostic, "open_predictor", lambda rest, *args: build(seen.setdefault("rest", rest), *args))
    run("diagnose", "--draws=4", *INPUTS, "exp/diagnostic")
    left = " / ".join(" ".join(own.phones) for own in seen["rest"].segmentations.values())
    assert seen["hidden"] and not any(f" {' '.join(own[0].context[1:4])} " in left for own in seen["hidden"])
    table = {row[0]: row[1:] for row in load_json("exp/diagnostic/table.json")["rows"][1:]}
    assert len(table) == 6 + len(TECHNIQUES) and 0 < float(table["Generator splice"][0]) < float(
        table["Generator splice"][2]
    )
    run("report", ".")
    assert "Technique trifeature" in Path("exp/report.html").read_text("utf-8")
