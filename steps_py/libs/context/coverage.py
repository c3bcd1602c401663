"""How well a corpus covers the wanted triphones."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from steps_py.libs.context.categories import Categories
from steps_py.libs.context.triphones import Inventory, Triphone
from utils_py.lang.langdir import Lang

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


def merging_coverage(
    spoken: Sequence[Sequence[str]], wanted: Sequence[Sequence[str]], categories: Categories, lang: Lang
) -> dict[str, dict[str, int]]:
    """The context-merging paper's Figure 3: the types and tokens of each kind of unit, and how many are unseen."""
    centres = lang.speech_phones | set(categories.glottals.values())
    allowed = centres | {lang.pause}

    def units(kind: str, sentences: Sequence[Sequence[str]]) -> Counter[Triphone]:
        found = Counter[Triphone]()
        for own in sentences:
            phones = categories.without_glottals(own) if kind == "plain" else categories.with_glottals(own, centres)
            found.update(
                t
                for t in zip(phones, phones[1:], phones[2:], strict=False)
                if t[1] in centres and allowed.issuperset(t)
            )
        return Counter(map(categories.merged, found.elements())) if kind == "merged" else found

    result = {}
    for kind in ("plain", *["glottal"] * bool(categories.glottals), "merged"):
        seen, needed = units(kind, spoken), units(kind, wanted)
        unseen = [count for unit, count in needed.items() if unit not in seen]
        result[kind] = {
            "types": len(needed),
            "unseen_types": len(unseen),
            "tokens": needed.total(),
            "unseen_tokens": sum(unseen),
        }
    return result


def constructable_share(wanted: Counter[Triphone], inventory: Inventory) -> dict[str, float]:
    """Of the unseen triphones, by types and by tokens."""
    counts = count_coverage(wanted, inventory, 0)
    return {
        name: own["constructable"] / max(1, own["unseen"])
        for name, own in zip(("types", "tokens"), counts, strict=True)
    }


def merging_rows(found: dict[str, dict[str, int]]) -> list[list[str]]:
    names = {"plain": "Plain", "glottal": "With glottal stops", "merged": "Merged"}
    rows = [
        [
            names[kind],
            f"{own['types']:,}",
            *(f"{own[f'unseen_{by}'] / max(1, own[by]):.1%}" for by in ("types", "tokens")),
        ]
        for kind, own in found.items()
    ]
    return [["Units", "Wanted types", "Unseen types", "Unseen tokens"], *rows]
