"""How well a corpus covers the wanted triphones."""

from __future__ import annotations

from collections import Counter

from steps_py.libs.context.triphones import Inventory, Triphone

CLASSES = ("wanted", "seen", "rare", "unseen", "constructable")


def classify(triphone: Triphone, inventory: Inventory, rare: int) -> list[str]:
    """Rare triphones are among the seen ones, and constructable ones among the unseen."""
    count = inventory.triphones[triphone]
    if count:
        return ["wanted", "seen"] + ["rare"] * (count < rare)
    return ["wanted", "unseen"] + ["constructable"] * (inventory.obstacle(triphone) is None)


def count_coverage(wanted: Counter[Triphone], inventory: Inventory, rare: int) -> tuple[dict[str, int], dict[str, int]]:
    """The number of distinct triphones in each class, and of their occurrences among the wanted."""
    types, tokens = dict.fromkeys(CLASSES, 0), dict.fromkeys(CLASSES, 0)
    for triphone, occurrences in wanted.items():
        for name in classify(triphone, inventory, rare):
            types[name] += 1
            tokens[name] += occurrences
    return types, tokens
