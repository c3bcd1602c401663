"""selection.json: the arm that the guard chose for each model, and why."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path

from steps_py.libs.experiment.arms import Arm
from utils_py.errors import TrisynthError
from utils_py.io.textfile import read_json
from utils_py.runtime.outputs import replace_file

_FORMAT = "trisynth-selection"
_VERSION = 1


def write_selection(path: Path, models: Mapping[str, Mapping[str, object]]) -> None:
    text = json.dumps({"format": _FORMAT, "version": _VERSION, "models": models}, indent=1) + "\n"
    format_field = text.partition(",")[0]
    replace_file(path, text, ours_start_with=format_field)


def read_selection(path: Path) -> dict[str, Arm]:
    """The arm of each model."""
    arms = {model: Arm.named(name) for model, name in _read_text_field(path, "arm").items()}
    if not all(arm.is_valid for arm in arms.values()):
        raise TrisynthError(f"{path}: has an arm that this trisynth does not know. Run trisynth select again.")
    return arms


def read_reasons(path: Path) -> dict[str, str]:
    """The sentence on each model's choice."""
    return _read_text_field(path, "sentence")


def _read_text_field(path: Path, name: str) -> dict[str, str]:
    try:
        choices = read_json(path, _FORMAT, _VERSION)["models"]
        # Joining fails on whatever is not text.
        return {model: "".join(choice[name]) for model, choice in choices.items()}
    except (LookupError, TypeError, AttributeError):
        raise TrisynthError(f"{path}: damaged. Run trisynth select again.") from None
