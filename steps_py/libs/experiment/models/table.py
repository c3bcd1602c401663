"""The table of models, by their names in --models and in tables of results."""

from __future__ import annotations

from steps_py.libs.experiment.models.chain import Chain
from steps_py.libs.experiment.models.gmm import Gmm
from steps_py.libs.experiment.models.network import NeuralModel
from steps_py.libs.experiment.models.protocol import Model
from utils_py.errors import TrisynthError, excerpt

MODELS: dict[str, Model] = {
    "gmm": Gmm(),
    "hybrid": NeuralModel("hybrid model", objective="hybrid"),
    "ctc": NeuralModel("CTC model", objective="ctc"),
    "chain": Chain(),
}


def parse_models(text: str) -> list[str]:
    """The names in --models, a list with commas or spaces."""
    names = list(dict.fromkeys(text.replace(",", " ").split()))
    if not names or not MODELS.keys() >= set(names):
        raise TrisynthError(f"--models is '{excerpt(text)}'. Expected some of {','.join(MODELS)}.")
    return names
