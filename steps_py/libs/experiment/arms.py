"""Arms. An arm is the real speech and some ingredients, and is named for them, as in speed+synthetic."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from steps_py.libs.experiment.ingredients import RECORDED_KINDS, SYNTHETIC_KINDS
from steps_py.libs.experiment.steps import Settings
from utils_py.errors import TrisynthError, excerpt

_BASELINE_NAME = "baseline"
# The row of a table of results that repeats the arm that the guard chose.
SELECTED = "selected"
# In the order in which they stand in a name. Light halves the weight of synthetic speech, and specaugment masks.
_INGREDIENTS = tuple(dict.fromkeys([*RECORDED_KINDS, "synthetic", "light", *SYNTHETIC_KINDS, "specaugment"]))
# What users have without synthesis and without recording more.
_CONTROLS = frozenset({"speed", "specaugment"})


@dataclass(frozen=True)
class Arm:
    """A set of ingredients. `"speed" in arm` asks for one, and str(arm) is its name."""

    ingredients: frozenset[str] = frozenset()

    @classmethod
    def named(cls, name: str) -> Arm:
        """Any name will do, since users label their own scores. `is_valid` says whether we can make the arm."""
        return cls(frozenset(name.split("+")) - {_BASELINE_NAME})

    def __str__(self) -> str:
        known = [name for name in _INGREDIENTS if name in self]
        unknown = sorted(self.ingredients.difference(known))
        return "+".join(known + unknown) or _BASELINE_NAME

    def __contains__(self, ingredient: str) -> bool:
        return ingredient in self.ingredients

    def plus(self, ingredient: str) -> Arm:
        return Arm(self.ingredients | {ingredient})

    def without_synthesis(self) -> Arm:
        return Arm(self.ingredients.difference(SYNTHETIC_KINDS))

    @property
    def recorded(self) -> list[str]:
        """Its keys in RECORDED_KINDS, in the order in which they are added: speed copies are of all the rest."""
        return [name for name in reversed(RECORDED_KINDS) if name in self]

    @property
    def synthetic(self) -> str | None:
        """Its key in SYNTHETIC_KINDS, if it has synthetic speech."""
        return next((name for name in SYNTHETIC_KINDS if name in self), None)

    def settings_for(self, command: str) -> Settings:
        """What its synthetic speech asks of a training command."""
        return dict(SYNTHETIC_KINDS[self.synthetic].training_settings.get(command, {})) if self.synthetic else {}

    @property
    def is_control(self) -> bool:
        return self.ingredients <= _CONTROLS

    @property
    def is_valid(self) -> bool:
        return (
            self.ingredients.issubset(_INGREDIENTS)
            and len(self.ingredients.intersection(RECORDED_KINDS) - {"speed"}) <= 1
            and len(self.ingredients.intersection(SYNTHETIC_KINDS)) <= 1
            and ("light" not in self or self.synthetic is not None)
        )


BASELINE = Arm()


def parse_arms(text: str) -> list[Arm]:
    """The arms of --arms, a list with commas or spaces. The baseline is always the first."""
    arms = [BASELINE]
    for name in text.replace(",", " ").split():
        arm = Arm.named(name)
        if not arm.is_valid:
            raise TrisynthError(
                f"--arms has '{excerpt(name)}'. Expected baseline, or these joined by '+': "
                f"speed; {_listed(list(RECORDED_KINDS)[1:], 'or')}; one of {_listed(list(SYNTHETIC_KINDS), 'and')}, "
                "with or without light; specaugment."
            )
        arms.append(arm)
    return list(dict.fromkeys(arms))


def _listed(names: Sequence[str], conjunction: str) -> str:
    return f"{', '.join(names[:-1])} {conjunction} {names[-1]}"
