"""Options that only the embedded engine takes."""

from pathlib import Path

import pytest

from steps_py.libs.engine.protocol import EMBEDDED_ONLY, MonoOptions, NnetOptions, TriOptions
from tests.helpers import INPUTS
from utils_py.runtime.options import specs


def test_every_option_whose_help_names_the_embedded_engine_is_listed():
    options = [spec for cls in (MonoOptions, TriOptions, NnetOptions) for spec in specs(cls)]
    marked = {spec.name for spec in options if "(embedded engine)" in spec.doc}
    assert marked <= EMBEDDED_ONLY <= {spec.name for spec in options}


@pytest.mark.parametrize(
    ("command", "option"),
    [
        ("train-mono", "--untied=true"),
        ("train-tri", "--seed=1"),
        ("train-tri", "--prior-frames=10.0"),
        ("train-nnet", "--objective=ctc"),
        ("train-nnet", "--separate-norm=true"),
        ("train-nnet", "--precision=float32"),
    ],
)
def test_kaldi_refuses_an_option_that_it_would_ignore(recipe, fails, command, option):
    inputs = INPUTS[:2] if command == "train-mono" else INPUTS
    message = fails(command, "--engine=kaldi", option, *inputs, "exp/model")
    assert f"cannot train with {option}. Leave that out, or use --engine embedded." in message
    assert not Path("exp/model").exists()


def test_a_seed_does_not_change_which_engine_trains(recipe, fails, monkeypatch):
    monkeypatch.setenv("KALDI_ROOT", "kaldi")
    assert "cannot train with --seed=1" in fails("train-nnet", "--seed=1", *INPUTS, "exp/model")
