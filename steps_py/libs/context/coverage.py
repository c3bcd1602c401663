"""How well a corpus covers the wanted triphones. Types are distinct units, and tokens are their occurrences."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from steps_py.libs.context.categories import Categories
from steps_py.libs.context.triphones import Inventory, Triphone
from utils_py.lang.langdir import Lang

# A wanted triphone is seen in real speech, or only in synthetic speech, or unseen.
# Rare triphones are among the seen ones, and constructable ones among the unseen.
CLASSES = ("wanted", "seen", "rare", "synthetic", "unseen", "constructable")
_UNIT_SET_TITLES = {"plain": "Plain", "glottal": "With glottal stops", "merged": "Merged"}


def count_coverage(wanted: Counter[Triphone], inventory: Inventory, rare: int) -> tuple[dict[str, int], dict[str, int]]:
    """The types and the tokens of the wanted triphones in each of CLASSES. A rare one has under `rare` examples."""
    types = dict.fromkeys(CLASSES, 0)
    tokens = dict.fromkeys(CLASSES, 0)
    for triphone, occurrences in wanted.items():
        for name in _classes_of(triphone, inventory, rare):
            types[name] += 1
            tokens[name] += occurrences
    return types, tokens


def _classes_of(triphone: Triphone, inventory: Inventory, rare: int) -> list[str]:
    lack = inventory.lack(triphone, rare)
    if lack == "unseen":
        return ["wanted", "unseen"] if inventory.obstacle(triphone) else ["wanted", "unseen", "constructable"]
    if lack == "rare":
        return ["wanted", "seen", "rare"]
    return ["wanted", "seen" if inventory.triphones[triphone] else "synthetic"]


def constructable_share(wanted: Counter[Triphone], inventory: Inventory) -> dict[str, float]:
    """The share of the unseen triphones that can be built from seen diphones, by types and by tokens."""
    types, tokens = count_coverage(wanted, inventory, rare=0)
    return {
        "types": types["constructable"] / max(1, types["unseen"]),
        "tokens": tokens["constructable"] / max(1, tokens["unseen"]),
    }


def merging_coverage(
    spoken: Sequence[Sequence[str]], wanted: Sequence[Sequence[str]], categories: Categories, lang: Lang
) -> dict[str, dict[str, int]]:
    """How many units of the `wanted` sentences the `spoken` ones lack (Zhang et al., section 5.3 and Figure 3).

    Sentences are given as phones. The unit sets are `plain` triphones, those with `glottal` stops if the categories
    have any, and context-`merged` ones.
    """
    unit_sets = ("plain", "glottal", "merged") if categories.glottals else ("plain", "merged")
    coverage = {}
    for unit_set in unit_sets:
        seen_units = _count_units(spoken, unit_set, categories, lang)
        wanted_units = _count_units(wanted, unit_set, categories, lang)
        unseen_counts = [count for unit, count in wanted_units.items() if unit not in seen_units]
        coverage[unit_set] = {
            "types": len(wanted_units),
            "unseen_types": len(unseen_counts),
            "tokens": wanted_units.total(),
            "unseen_tokens": sum(unseen_counts),
        }
    return coverage


def _count_units(
    sentences: Sequence[Sequence[str]], unit_set: str, categories: Categories, lang: Lang
) -> Counter[Triphone]:
    speech = lang.speech_phones | set(categories.glottals.values())
    speech_or_pause = speech | {lang.pause}
    counts = Counter[Triphone]()
    for sentence in sentences:
        if unit_set == "plain":
            phones = categories.without_glottals(sentence)
        else:
            phones = categories.with_glottals(sentence, speech)
        triples = zip(phones, phones[1:], phones[2:], strict=False)
        counts.update(triple for triple in triples if triple[1] in speech and speech_or_pause.issuperset(triple))
    if unit_set == "merged":
        return Counter(map(categories.merged, counts.elements()))
    return counts


def merging_rows(coverage: dict[str, dict[str, int]]) -> list[list[str]]:
    """The result of merging_coverage as a table for people, with its header."""
    rows = [["Units", "Wanted types", "Unseen types", "Unseen tokens"]]
    for unit_set, counts in coverage.items():
        unseen_types = counts["unseen_types"] / max(1, counts["types"])
        unseen_tokens = counts["unseen_tokens"] / max(1, counts["tokens"])
        rows.append([_UNIT_SET_TITLES[unit_set], f"{counts['types']:,}", f"{unseen_types:.1%}", f"{unseen_tokens:.1%}"])
    return rows
