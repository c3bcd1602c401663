"""`regenerate` rebuilds every dir that a release stored.

Each dir is rebuilt from the stored inputs, so a difference in one does not carry over to the next.
"""

import json
from pathlib import Path

import pytest

from steps_py.cli import main
from tests.helpers import load_json, run
from tests.release.comparison import assert_same_statistics, assert_similar_size, assert_within_rounding, file_names
from tests.release.numerics import probe_numerics
from tests.release.stored import RELEASES

OUTPUTS = [pytest.param(release, name, id=f"{release.name}-{name}") for release in RELEASES for name in release.records]

# The (command, output) pairs whose bytes depend on no floating-point library, nor on zlib.
EXACT = {
    ("add-garbage", "out-lang"),
    ("combine", "out-data"),
    ("convert-units", "out-lang"),
    ("export-ctm", "out-dir"),
    ("hold-out", "out-dev"),
    ("hold-out", "out-train"),
    ("make-pinyin-dict", "out-dict"),
    ("prepare-lang", "out-lang"),
    ("subset", "out-data"),
}

GMM_TRAINERS = ("train-mono", "train-tri")
# Training may take another path, to other Gaussians and leaves. The alignments then show whether the model is as good.
GMM_FILES = dict.fromkeys(("ali.1.gz", "final.mat", "final.mdl", "final.occs", "tree"), assert_similar_size)
# By command, the files that may differ by more than rounding, and how they are compared instead.
LOOSER_CHECKS = {
    **dict.fromkeys(GMM_TRAINERS, GMM_FILES),
    "convert-units": {"final.mdl": assert_similar_size},
    "diagnose": dict.fromkeys(("table.json", "table.md"), assert_same_statistics),
    "sample-pseudo": {"final.dubm": assert_similar_size},
    "track-formants": dict.fromkeys(("formants.ark", "residual.ark"), assert_same_statistics),
    "train-nnet": {"nnet.npz": assert_same_statistics},
}


def assert_similar_alignments(stored: Path, rebuilt: Path, capsys) -> None:
    capsys.readouterr()
    run("compare-segments", "--json", stored, rebuilt)
    result = json.loads(capsys.readouterr().out)
    errors = result["substitutions"] + result["insertions"] + result["deletions"]
    assert not result["skipped"]
    assert errors <= 0.1 * result["correct"]
    assert result["within_20ms"] >= 0.8


def assert_close_outputs(command: str, stored: Path, rebuilt: Path, capsys) -> None:
    assert file_names(rebuilt) == file_names(stored)
    for name in file_names(stored):
        check = LOOSER_CHECKS.get(command, {}).get(name, assert_within_rounding)
        check(stored / name, rebuilt / name)
    if command in GMM_TRAINERS:
        assert_similar_alignments(stored, rebuilt, capsys)


@pytest.fixture(scope="module")
def numerics():
    return probe_numerics()


@pytest.mark.parametrize(("release", "directory"), OUTPUTS)
def test_a_stored_dir_is_rebuilt(release, directory, preserve, numerics, capsys):
    record = release.records[directory]
    original = preserve(directory)
    run("regenerate", "--check", directory)

    # A rebuild has to bring this file back.
    Path(directory, file_names(original)[0]).unlink()
    if main(["regenerate", directory]) == 0:
        for name in file_names(original):
            assert Path(directory, name).read_bytes() == (original / name).read_bytes(), name
        return

    assert (record["command"], record["output"]) not in EXACT, "no floating-point result goes into these bytes"
    assert numerics != load_json(release.path / "numerics.json"), "this machine computes as the release's did"
    run("regenerate", "--force", directory)
    assert_close_outputs(record["command"], original, Path(directory), capsys)


def test_every_command_that_writes_a_dir_has_one_stored(release):
    commands = release.interface["commands"]
    writers = {name for name, command in commands.items() if any(item["output"] for item in command["arguments"])}
    stored = {(record["command"], record["output"]) for record in release.records.values()}
    # The other corpora are not in the repository. Their scripts write the layout of local/prompts.
    other_corpora = {name for name in writers if name.startswith("local/")} - {"local/prompts"}
    assert {command for command, _ in stored} == writers - other_corpora
    assert stored >= EXACT


@pytest.mark.parametrize(
    ("directory", "option"),
    [
        ("data/spectra_arma", "--order=4"),
        ("data/lm_phone", "--uniform=true"),
        ("data/aug", "--colour=0.3"),
        ("exp/mono", "--iterations=2"),
        ("exp/formants", "--source=features"),
        ("exp/hybrid", "--seed=1"),
    ],
)
def test_the_tolerances_notice_another_setting(release, directory, option, preserve, capsys):
    words = next(command.words for command in release.commands if command.words[-1] == directory)
    original = preserve(directory)
    assert_close_outputs(words[0], original, Path(directory), capsys)
    preserve("exp/aug_ali")  # augment writes this too.
    run(*words, option)
    with pytest.raises(AssertionError):
        assert_close_outputs(words[0], original, Path(directory), capsys)
