"""The report's section on whether the alignments of the real speech are sound."""

from __future__ import annotations

from collections.abc import Iterator

from steps_py.libs.hmm.health import LONG_PHONE_SECONDS, AlignmentHealth
from steps_py.libs.report import html
from steps_py.libs.report.work import Work
from utils_py.data.datadir import USUAL_FRAME_SHIFT, read_frame_shift
from utils_py.lang.langdir import Lang


def health(work: Work) -> Iterator[str]:
    """A row for each dir from trisynth align, after the remedy if any has collapsed."""
    by_dir = {}
    for output in work.made_by("align"):
        lang = Lang.read(output.required_input("lang"))
        seconds_per_frame = read_frame_shift(output.required_input("data")) or USUAL_FRAME_SHIFT
        by_dir[work.name(output)] = AlignmentHealth.of_dir(output.path, lang, seconds_per_frame)

    collapsed = [name for name, health in by_dir.items() if health.is_collapsed]
    if collapsed:
        yield html.paragraph(f"{', '.join(collapsed)}: {by_dir[collapsed[-1]].complaint()}")
    if by_dir:
        rows = [["Dir", f"Phones over {LONG_PHONE_SECONDS} s", "Phones at their shortest", "Verdict"]]
        for name, health in by_dir.items():
            verdict = "broken" if health.is_collapsed else "sound"
            rows.append([name, f"{health.long_share:.1%}", f"{health.shortest_share:.0%}", verdict])
        yield html.table(rows)
