"""units.tsv and left_out.tsv."""

import csv
from pathlib import Path

import numpy as np
import pytest

from steps_py.libs.formant import tokens
from steps_py.libs.splice import collection
from tests.helpers import FIRST, INPUTS, edit, matrices, rows, run
from tests.steps_py.libs.hmm.test_screening import longest_utterance, mute
from utils_py.ali.aligned import AlignedCorpus
from utils_py.ali.timed import read_ctm
from utils_py.data.datadir import DataDir


def table(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        read = list(csv.DictReader(file, delimiter="\t"))
    assert all(None not in row and None not in row.values() for row in read)
    return read


def frame_labels(name="data/train"):
    corpus = AlignedCorpus.open(Path(name), *map(Path, INPUTS[1:]))
    return {name: np.repeat(each.phones, each.lengths) for name, each in corpus.segmentations.items()}


def frames(row, prefix=""):
    start, end = (round(200 * float(row[prefix + edge])) for edge in ("start", "end"))
    return slice(start // 2, -(-end // 2))


def joins(units):
    return [(left, right) for left, right in zip(units[1::2], units[2::2], strict=False) if left["diphone"]]


def real_diphones():
    segmentations = AlignedCorpus.open(*map(Path, INPUTS)).diphone_counts()
    return {" ".join(diphone): count for diphone, count in segmentations.items()}


def test_every_spliced_half_phone_names_real_speech_of_its_phone(in_made):
    units, labels, said = table("data/spliced/units.tsv"), frame_labels(), real_diphones()
    assert {row["utterance"] for row in units} == DataDir.read(Path("data/spliced")).synthetic
    tracks = read_ctm(Path("data/spliced/phones.ctm"))
    phones = [phone for name in dict.fromkeys(row["utterance"] for row in units) for phone in tracks[name].intervals]
    for phone, first, second in zip(phones, units[::2], units[1::2], strict=True):
        assert (first["phone"], second["phone"], first["end"]) == (phone.label, phone.label, second["start"])
        assert [float(first["start"]), float(second["end"])] == pytest.approx([phone.start, phone.end])
    for row in units:
        assert set(labels[row["source"]][frames(row, "source_")]) == {row["phone"]}
        assert set(labels[row["blend_source"]][frames(row, "blend_")]) == {row["phone"]}

    assert {left["makeshift"] for left, _ in joins(units)} == {"", "no example", "for variety"}
    for left, right in joins(units):
        is_whole = (left["source"], left["source_end"]) == (right["source"], right["source_start"])
        assert is_whole == (not left["makeshift"]) == (not left["stand_in"])
        assert int(left["examples"]) <= said.get(left["diphone"], 0)
        if " " in left["stand_in"]:
            assert left["stand_in"].split()[1] == labels[left["source"]][frames(left, "source_").stop]


def test_a_large_corpus_of_several_speakers_is_either_a_source_or_left_out(recipe, monkeypatch):
    monkeypatch.setattr(collection, "_WHOLE_FRAMES", 1000)
    monkeypatch.setattr(collection, "_ENOUGH_EXAMPLES", 1)
    plain = ("--blend=0", "--shift=0", "--colour=0", "--stretch=0", "--audio=false")
    run("synthesise", "--dose=2", *plain, *INPUTS, "syn")
    labels, real, synthetic = frame_labels(), matrices(Path("data/train")), matrices(Path("syn"))
    unused = {name: np.zeros(len(each), bool) for name, each in labels.items()}
    left_out = table("syn/left_out.tsv")
    assert "not in the sample of a large corpus" in {row["reason"] for row in left_out}
    for row in left_out:
        unused[row["utterance"]][frames(row)] = True
        assert set(labels[row["utterance"]][frames(row)]) == set(row["phones"].split())

    made, sources = [], []
    for row in table("syn/units.tsv"):
        assert not unused[row["source"]][frames(row, "source_")].any() and not row["blend_source"]
        if row["start"] != row["end"]:
            made.append(synthetic[row["utterance"]][frames(row)].mean(axis=0))
            sources.append(real[row["source"]][frames(row, "source_")].mean(axis=0))
    assert np.corrcoef(np.array(made)[:, 1:].ravel(), np.array(sources)[:, 1:].ravel())[0, 1] > 0.95


def test_a_trajectory_has_no_one_source_and_counts_its_speakers_examples(in_made):
    units, said = table("data/aug/units.tsv"), real_diphones()
    assert not any(row["source"] for row in units)
    assert {left["makeshift"] for left, _ in joins(units)} == {"", "no example"}
    for left, _ in joins(units):
        assert int(left["examples"]) == said.get(left["diphone"], 0)
        assert bool(left["makeshift"]) == bool(left["stand_in"]) == (left["diphone"] not in said)


def test_formant_speech_names_the_examples_of_its_deviations(recipe, monkeypatch):
    monkeypatch.setattr(tokens, "_MAX_FRAMES", 1000)
    run("synthesise", "--generator=formant", "--dose=0.5", "--audio=false", *INPUTS, "syn")
    units, labels = table("syn/units.tsv"), frame_labels()
    left_out = {row["utterance"] for row in table("syn/left_out.tsv")}
    assert left_out and not left_out & {row["source"] for row in units}
    assert all(set(labels[row["source"]][frames(row, "source_")]) == {row["phone"]} for row in units)
    reasons = {(min(int(left["examples"]), 2), left["makeshift"]) for left, _ in joins(units)}
    assert reasons == {(0, "no example"), (1, "too few examples"), (2, "")}


def test_a_muted_utterance_is_left_out_whatever_the_generator(recipe):
    muted = longest_utterance()
    mute([muted], "faint hiss")
    run("synthesise", "--generator=trajectory", "--unseen=1", "--rare=0", "--audio=false", *INPUTS, "syn")
    (row,) = table("syn/left_out.tsv")
    assert (row["utterance"], row["generator"], row["reason"]) == (muted, "trajectory", "only silence, hiss or hum")
    assert frames(row) == slice(0, len(frame_labels()[muted]))


def test_subset_and_combine_keep_the_tables_and_no_id_is_a_formula(recipe):
    run("export-ctm", *INPUTS, "ctm")
    for name in ("text", "utt2spk", "spk2utt", "feats.scp", "segments", "utt2dur", "utt2num_frames"):
        if Path("data/train", name).exists():
            edit(f"data/train/{name}", FIRST, '=1+"a')
    edit("ctm/phones.ctm", FIRST, '=1+"a')
    edit("data/train/utt2spk", '"a allison', '"a -"b')
    Path("data/train/units.tsv").write_text("the user's own\n")
    inputs = ("data/train", "data/lang", "ctm/phones.ctm")
    run("synthesise", "--dose=1", "--audio=false", *inputs, "one")
    run("synthesise", "--dose=1", "--audio=false", "--prefix=two", *inputs, "two")
    run("subset", "--minutes=0.4", "one", "part")
    run("combine", "two", "part", "both")

    kept = set(rows("part/utt2spk"))
    assert 0 < len(kept) < len(rows("one/utt2spk"))
    expected = table("two/units.tsv") + [row for row in table("one/units.tsv") if row["utterance"] in kept]
    assert table("both/units.tsv") == expected
    assert "'=1+\"a" in {row["source"] for row in expected}
    assert table("both/left_out.tsv") == table("one/left_out.tsv") != []
