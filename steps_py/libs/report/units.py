"""The report's section that sums up units.tsv and left_out.tsv."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from steps_py.libs.report import html
from steps_py.libs.report.work import RecordedDir, Work
from utils_py.data.provenance import COLUMNS, LEFT_OUT, UNITS, cells
from utils_py.runtime.privacy import without_paths

_NAMED = 3
_DIPHONE = COLUMNS[UNITS].index("diphone")


def _rows(output: RecordedDir, name: str) -> Iterator[list[str]]:
    return cells(output.path / name, output.data.files.get(name, ()))


def _makeshift_joins(generator: str, output: RecordedDir) -> list[list[str]]:
    """A row for each reason."""
    own = output.synthetic_segmentations
    # In half phones, of which a join has two.
    halves = Counter(
        (row[_DIPHONE + 2], row[_DIPHONE]) for row in _rows(output, UNITS) if row[_DIPHONE] and row[0] in own
    )
    by_reason: dict[str, Counter[str]] = {}
    for (reason, diphone), count in sorted(halves.items()):
        by_reason.setdefault(reason, Counter())[diphone] = count // 2
    rows = []
    for reason, joins in by_reason.items():
        kind = f"makeshift: {reason}" if reason else "a real diphone"
        commonest = ", ".join(f"{diphone} ({count:,})" for diphone, count in joins.most_common(_NAMED))
        rows.append([generator, kind, f"{joins.total():,}", f"{2 * joins.total() / halves.total():.1%}", commonest])
    return rows


def _left_out(generator: str, output: RecordedDir) -> list[list[str]]:
    """A row for each reason."""
    phones = Counter[str]()
    places: dict[str, list[str]] = {}
    for utterance, start, _, names, own_generator, reason in _rows(output, LEFT_OUT):
        if own_generator == generator:
            phones[reason] += len(names.split())
            if len(places.setdefault(reason, [])) < _NAMED:
                places[reason].append(f"{without_paths(utterance)} at {start} s")
    return [[generator, reason, f"{count:,}", ", ".join(places[reason])] for reason, count in phones.most_common()]


def summary(work: Work) -> Iterator[str]:
    """For each generator whose dir has the tables."""
    outputs = {generator: output for generator, output in work.synthetic.items() if LEFT_OUT in output.data.files}
    if not outputs:
        return
    dirs = ", ".join(dict.fromkeys(map(work.name, outputs.values())))
    yield html.paragraph(f"{UNITS} and {LEFT_OUT} in {dirs} have the utterance and the time of each.")
    joins = [row for generator, output in outputs.items() for row in _makeshift_joins(generator, output)]
    if joins:
        yield html.table([["Generator", "Join", "Joins", "Share", "Commonest"], *joins])
    left_out = [row for generator, output in outputs.items() for row in _left_out(generator, output)]
    if left_out:
        yield html.table([["Generator", "Why real phones were left out", "Phones", "For example"], *left_out])
    else:
        yield html.paragraph("No aligned real phone was left out.")
