"""What a release stored opens whole, and serves today's commands as input."""

import csv
import gzip
import io
import json
import zipfile
from pathlib import Path

import lhotse
import numpy as np
import pytest

from tests.helpers import load_json, matrices, rows, run
from tests.release.stored import ORIGINAL_PLACE, RELEASES

FORMATS = {
    *("coverage", "fit", "formants", "lm", "nnet", "pseudo", "record", "score", "segments"),
    *("selection", "synthesis", "table", "trajectories", "tuning", "units"),
}
SPOKEN = ("data/spoken", "data/lang", "exp/spoken_ali")

pytestmark = pytest.mark.usefixtures("stored")
since_31f3c7d = pytest.mark.parametrize(
    "release", [release for release in RELEASES if release.name != "56f524f"], ids=lambda release: release.name
)


def utterances(data):
    return list(rows(Path(data, "utt2spk")))


def test_every_format_is_stored_with_its_version(release):
    headers = []
    for name, content in release.files.items():
        # An encoder's files are in the format of transformers.
        if name.endswith(".json") and not name.endswith("config.json"):
            headers.append(json.loads(content))
        elif name.endswith(".npz"):
            headers.append(json.loads(zipfile.ZipFile(io.BytesIO(content)).read("header.json")))
    assert {header["format"] for header in headers} >= {f"trisynth-{name}" for name in FORMATS}
    assert all(header["version"] >= 1 for header in headers)
    assert b'data-format="trisynth-report" data-version="' in release.files["paper/exp/report.html"]


def test_stored_scp_files_point_into_the_original_place_alone(release):
    texts = [content.decode() for name, content in release.files.items() if name.endswith(".scp")]
    paths = [word for text in texts for word in text.split() if word.startswith("/")]
    assert paths
    assert all(Path(path).is_relative_to(ORIGINAL_PLACE) for path in paths)


def test_data_dirs_are_valid_and_copy_whole(release, tmp_path):
    for data in release.dirs_with("utt2spk"):
        has_features = Path(data, "feats.scp").is_file()
        has_audio = Path(data, "wav.scp").is_file()
        run("validate", "--read-feats" if has_features else "--no-feats", f"--no-wav={not has_audio}", data)
        run("copy-data", data, tmp_path / "copy")
        assert rows(tmp_path / "copy/text") == rows(Path(data, "text"))


def test_stored_audio_gives_features(release, tmp_path):
    for data in release.dirs_with("wav.scp"):
        run("make-feats", data, tmp_path / "features")
        assert list(rows(tmp_path / "features/feats.scp")) == utterances(data)


def test_dict_dirs_give_lang_dirs(release, tmp_path):
    for dict_dir in release.dirs_with("nonsilence_phones.txt"):
        run("prepare-lang", dict_dir, tmp_path / dict_dir)
        assert rows(tmp_path / dict_dir / "words.txt").keys() >= rows(Path(dict_dir, "lexicon.txt")).keys()


@pytest.mark.parametrize("lang", ["data/lang", "data/lang_marked", "data/lang_garbage"])
def test_lang_dirs_train_monophones(lang, tmp_path):
    run("train-mono", "--gaussians=130", "--iterations=2", "data/few", lang, tmp_path / "mono")
    assert rows(tmp_path / "mono/phones.txt") == rows(Path(lang, "phones.txt"))


@pytest.mark.parametrize(
    "inputs",
    [
        ("data/few", "data/lang_diphone", "exp/diphone_ali"),
        ("data/few", "data/lang_merged", "exp/few_ali"),
        ("data/aug", "data/lang", "exp/aug_ali"),
        ("data/combined", "data/lang", "exp/combined_ali"),
        ("data/pseudo", "data/lang", "exp/pseudo_ali"),
    ],
    ids=" ".join,
)
def test_alignments_train_triphones(inputs, tmp_path):
    run("train-tri", "--pool=true", "--leaves=130", "--gaussians=130", "--iterations=2", *inputs, tmp_path / "tri")
    run("export-ctm", *inputs[:2], tmp_path / "tri", tmp_path / "ctm")
    assert sorted(rows(tmp_path / "ctm/phones.ctm")) == utterances(inputs[0])


def test_alignment_dirs_and_ctm_files_have_segments(release, capsys):
    ctm_files = [f"{directory}/phones.ctm" for directory in release.dirs_with("phones.ctm")]
    for segmentation in (*release.dirs_with("ali.1.gz"), *ctm_files):
        run("compare-segments", "--json", segmentation, segmentation)
        result = json.loads(capsys.readouterr().out)
        assert result["correct"] > result["utterances"] > 0, segmentation
        assert not result["skipped"], segmentation


@pytest.mark.parametrize(
    ("data", "lm", "model"),
    [
        ("data/few", "data/lm_word", "exp/mono"),
        ("data/few", "data/lm_word", "exp/mono_no_garbage"),
        ("data/few", "data/lm_word", "exp/tri2"),
        ("data/few", "paper/data/lm_uniform", "work/exp/gmm_synthetic"),
        ("data/deltas", "data/lm_word", "exp/deltas_ali"),
        ("data/few", "data/lm_word", "exp/hybrid"),
        ("data/few", "data/lm_phone", "exp/ctc"),
    ],
)
def test_models_decode(data, lm, model, tmp_path):
    run("decode", data, lm, model, tmp_path / "decode")
    assert list(rows(tmp_path / "decode/text")) == utterances(data)


def test_a_ubm_is_sampled(tmp_path):
    options = ("--ubm=data/pseudo/final.dubm", "--utterances=1", "--frames=40")
    run("sample-pseudo", *options, "data/train", "data/lang", "exp/tri1", tmp_path / "pseudo")
    assert len(utterances(tmp_path / "pseudo")) == 1


@pytest.mark.parametrize(
    "options",
    [
        ("--generator=trajectory", "--traj-dir=exp/traj", "--plan=text"),
        ("--generator=formant", "--formant-dir=exp/formants"),
        ("--categories=data/lang_merged/categories.txt",),
    ],
    ids=" ".join,
)
def test_fitted_models_and_categories_synthesise(options, tmp_path):
    run("synthesise", "--dose=0.5", "--seed=1", *options, *SPOKEN, tmp_path / "synthetic")
    assert load_json(tmp_path / "synthetic/synthesis.json")["utterances"] > 0


@pytest.mark.parametrize("lists", ["exp/decode", "exp/rescore"])
def test_nbest_lists_are_rescored_with_their_costs(lists, tmp_path):
    options = ("--formant-dir=exp/formants", f"--costs={lists}/nbest_cost.txt")
    run("rescore", *options, *SPOKEN, "data/spoken", f"{lists}/nbest.txt", tmp_path / "rescore")
    assert sorted(rows(tmp_path / "rescore/nbest.txt").values()) == sorted(rows(f"{lists}/nbest.txt").values())


def test_a_cutset_opens_in_lhotse():
    cuts = lhotse.CutSet.from_file("exp/cuts/cuts.jsonl.gz").to_eager()
    lhotse.validate(cuts, read_data=True)
    assert [cut.id for cut in cuts] == utterances("data/spoken")


def test_a_tuning_gives_a_score_its_weight(tmp_path):
    run("score", "--tuned=exp/tune/lda", "data/few", "data/held_out", "data/lm_word", "exp/tri2", tmp_path / "score")
    tuning = load_json("exp/tune/lda/tuning.json")
    score = load_json(tmp_path / "score/score.json")
    assert score["lm_weight"] == tuning["lm_weight"]
    assert score["dev"] == tuning["dev"]


def test_scores_and_a_selection_give_a_table(release, tmp_path):
    scores = release.dirs_with("score.json")
    run("results", "--selection=work/exp/selection.json", f"--csv={tmp_path}/results.csv", *scores)
    table = list(csv.DictReader((tmp_path / "results.csv").read_text("utf-8").splitlines()))
    assert set(table[0]) >= set(release.interface["results_columns"])
    by_system = {(row["model"], row["arm"]): row for row in table}
    for score in (load_json(Path(directory, "score.json")) for directory in scores):
        column = "test_per" if score["unit"] == "phone" else "test_wer"
        assert float(by_system[score["model"], score["arm"]][column]) == pytest.approx(score["test_rate"], abs=0.005)
    assert by_system["gmm", "selected"]["chosen"] == load_json("work/exp/selection.json")["models"]["gmm"]["arm"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("work", "shown"),
    [
        (".", ["Technique pentaphone", "<audio", "exp/traj", "data/pseudo"]),
        ("work", ["Synthetic speech is left out", "14.29"]),
        ("paper", ["3,754"]),
    ],
)
def test_a_report_shows_every_part_of_a_work_dir(work, shown, tmp_path):
    run("report", f"--out={tmp_path}/report.html", work)
    page = (tmp_path / "report.html").read_text("utf-8")
    # The report goes on without a section whose files it cannot read.
    assert "cannot be shown" not in page
    assert [text for text in shown if text not in page] == []


@since_31f3c7d
def test_each_version_of_the_later_formats_is_stored():
    assert [load_json(f"data/{lm}/lm.json")["version"] for lm in ("lm_word", "lm_subwords")] == [1, 2]
    for data, version in (("data/encoded_float32", 1), ("data/encoded", 2)):
        assert f"--version={version}" in Path(data, "conf/encoder.conf").read_text().split()
    assert load_json("data/labelled/labels.json")["format"] == "trisynth-labels"
    assert load_json("own/exp/recogniser/recogniser.json")["format"] == "trisynth-recogniser"


@since_31f3c7d
def test_a_model_of_subwords_decodes_to_words(tmp_path):
    run("decode", "data/few", "data/lm_subwords", "exp/tri1", tmp_path / "decode")
    said, heard = (
        set(" ".join(rows(data / "text").values()).split()) for data in (Path("data/few"), tmp_path / "decode")
    )
    assert len(said & heard) > len(said) / 2


@since_31f3c7d
def test_a_letter_table_spells_words(tmp_path):
    run("make-dict", "--letters=letters.txt", "data/train", tmp_path / "dict")
    lexicon = rows(tmp_path / "dict/lexicon.txt")
    assert lexicon == rows("data/local/dict_letters/lexicon.txt")
    assert lexicon["the"] == "θ e"


@since_31f3c7d
@pytest.mark.slow
@pytest.mark.parametrize("data", ["data/encoded_float32", "data/encoded"])
def test_an_encoders_options_give_features_like_the_stored_ones(data, tmp_path):
    pytest.importorskip("transformers")
    run("make-feats", f"--like={data}", data, tmp_path / "again")
    stored, computed = (np.concatenate(list(matrices(path).values())) for path in (data, tmp_path / "again"))
    assert np.corrcoef(stored.ravel(), computed.ravel())[0, 1] > 0.99


@since_31f3c7d
@pytest.mark.slow
def test_a_recogniser_with_an_encoder_transcribes(capsys):
    """Its encoder is random, so any words will do."""
    pytest.importorskip("silero_vad")
    run("transcribe", "exp/recogniser", "corpus/audio/conf-full.opus")
    assert capsys.readouterr().out.split()


@since_31f3c7d
def test_labels_are_trained_on_with_their_lang_dir(tmp_path):
    inputs = ("data/labelled", "data/labelled/lang", "exp/labelled_ali")
    run("train-tri", "--leaves=130", "--gaussians=130", "--iterations=2", *inputs, tmp_path / "tri")
    run("export-ctm", *inputs[:2], tmp_path / "tri", tmp_path / "ctm")
    assert sorted(rows(tmp_path / "ctm/phones.ctm")) == utterances("data/labelled")


@since_31f3c7d
def test_posteriors_and_lattices_are_carried_along(tmp_path):
    run("subset", "--minutes=1", "--ali=exp/soft_ali", f"--out-ali={tmp_path}/ali", "data/soft", tmp_path / "soft")
    assert (tmp_path / "ali/post.ark").stat().st_size == Path("exp/soft_ali/post.ark").stat().st_size
    options = ("--minutes=1", "--ali=exp/chain_lats", "--lats=exp/chain_lats", f"--out-ali={tmp_path}/lats")
    run("subset", *options, "data/chain_lores", tmp_path / "lores")
    lattices = gzip.decompress((tmp_path / "lats/lat.1.gz").read_bytes())
    assert all(utterance.encode() in lattices for utterance in utterances("data/chain_lores"))
