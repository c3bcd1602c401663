"""selection.json: the arm that the guard chose for each model, and why."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from steps_py.libs.experiment.arms import Arm
from utils_py.errors import TrisynthError
from utils_py.io.textfile import read_json
from utils_py.runtime.outputs import replace_json

_FORMAT = "trisynth-selection"
_VERSION = 1


class Reason(NamedTuple):
    """The arm that was chosen for one model, and why."""

    arm: str
    sentence: str
    # The dev error rate of each arm that the guard weighed, in phones or in characters.
    tried: dict[str, float]


def write_selection(path: Path, models: Mapping[str, Mapping[str, object]]) -> None:
    replace_json(path, _FORMAT, _VERSION, {"models": models})


def read_selection(path: Path) -> dict[str, Arm]:
    """The arm of each model."""
    arms = {model: Arm.named(reason.arm) for model, reason in read_reasons(path).items()}
    if not all(arm.is_valid for arm in arms.values()):
        raise TrisynthError(f"{path}: has an arm that this trisynth does not know. Run trisynth select again.")
    return arms


def read_reasons(path: Path) -> dict[str, Reason]:
    """Each model's choice."""
    try:
        return {model: _reason(entry) for model, entry in read_json(path, _FORMAT, _VERSION)["models"].items()}
    except (LookupError, TypeError, AttributeError, ValueError, OverflowError):
        raise TrisynthError(f"{path}: damaged. Run trisynth select again.") from None


def _reason(entry: Mapping[str, Any]) -> Reason:
    tried = {arm: float(rate) for arm, rate in entry.get("tried", {}).items()}
    # Joining fails on whatever is not text.
    return Reason("".join(entry["arm"]), "".join(entry.get("sentence", "")), tried)
