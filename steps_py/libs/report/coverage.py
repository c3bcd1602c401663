"""The report's section on how many of the wanted triphones have examples, before and after synthesis."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from steps_py.libs.context.coverage import count_coverage
from steps_py.libs.context.target import read_target_text
from steps_py.libs.context.triphones import RARE_COUNT, Inventory, Triphone, wanted_triphones
from steps_py.libs.report import charts, html
from steps_py.libs.report.work import Work
from steps_py.libs.scoring.contexts import CONTEXTS


def _count_by_context(wanted: Counter[Triphone], inventory: Inventory) -> list[list[int]]:
    """For each of CONTEXTS, the number of distinct wanted triphones in it; and then that of their occurrences."""
    types_and_tokens = count_coverage(wanted, inventory, RARE_COUNT)
    return [[counts["unseen"], counts["rare"], counts["seen"] - counts["rare"]] for counts in types_and_tokens]


def coverage(work: Work) -> Iterator[str]:
    """A bar for the real speech, and one for it with each generator's. The first one's run says what is wanted."""
    if not work.synthetic:
        return
    first_output = next(iter(work.synthetic.values()))
    lang = first_output.source.lang
    real = Inventory.of_corpus(first_output.source)
    target_text = first_output.maker.input("target-text")
    sentences = read_target_text(target_text, lang).sentences if target_text else None
    wanted = wanted_triphones(lang, real, sentences)

    types = {}
    tokens = {}
    types["real"], tokens["real"] = _count_by_context(wanted, real)
    for generator, output in work.synthetic.items():
        # Who speaks makes no difference to these counts.
        spoken = (("", segmentation.phones) for segmentation in output.synthetic_segmentations.values())
        examples = real.triphones + Inventory.of(spoken, lang).triphones
        bar = f"+ {generator}"
        types[bar], tokens[bar] = _count_by_context(wanted, replace(real, triphones=examples))

    source = "the target text" if target_text else "the lexicon's words and the corpus"
    yield html.paragraph(f"The {len(wanted):,} triphones of {source}, by their examples before and after synthesis.")
    type_chart = charts.shares("Distinct triphones", CONTEXTS, types)
    token_chart = charts.shares("Their occurrences", CONTEXTS, tokens)
    yield html.grid([html.figure(type_chart), html.figure(token_chart)], "pair")
    rows = [["Speech", "Unseen", f"Rare: under {RARE_COUNT} examples", "Frequent"]]
    for bar, counts in types.items():
        rows.append([bar, *(f"{count:,}" for count in counts)])
    yield html.table(rows)
