"""The names of arms. An arm is real speech and some ingredients, as in speed+synthetic."""

from __future__ import annotations

from collections.abc import Iterable

from utils_py.errors import TrisynthError, excerpt

BASELINE, SELECTED = "baseline", "selected"
INGREDIENTS = ("speed", "more", "synthetic", "light", "formant", "trajectory", "pseudo", "specaugment")
# What users have without synthesis and without recording more.
CONTROLS = frozenset({"speed", "specaugment"})
# The methods of the two papers, and all kinds of made-up speech.
PAPERS = frozenset({"trajectory", "pseudo"})
SYNTHETIC_KINDS = PAPERS | {"synthetic", "formant"}


def ingredients(arm: str) -> frozenset[str]:
    return frozenset(arm.split("+")) - {BASELINE}


def arm_of(parts: Iterable[str]) -> str:
    return "+".join(sorted(set(parts), key=INGREDIENTS.index)) or BASELINE


def is_control(arm: str) -> bool:
    return ingredients(arm) <= CONTROLS


def parse_arms(text: str) -> list[str]:
    """Arms from a list with commas or spaces. The baseline is always among them."""
    arms = [BASELINE]
    for arm in text.replace(",", " ").split():
        parts = ingredients(arm)
        clash = (
            len(parts & SYNTHETIC_KINDS) > 1
            or {"speed", "more"} <= parts
            or ("light" in parts and not parts & SYNTHETIC_KINDS)
        )
        if clash or not parts <= set(INGREDIENTS):
            raise TrisynthError(
                f"--arms has '{excerpt(arm)}'. Expected baseline, or these joined by '+': speed or more; one of "
                "synthetic, formant, trajectory and pseudo, with or without light; specaugment."
            )
        arms.append(arm_of(parts))
    return list(dict.fromkeys(arms))
