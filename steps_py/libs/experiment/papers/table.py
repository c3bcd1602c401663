"""The papers whose experiments can be run.

To add one, write a module beside this one with a Paper, list it here, and give it a command replicate-<key>.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from steps_py.libs.experiment.papers import formant, merging, pseudo, triphones, units
from steps_py.libs.experiment.papers.protocol import Paper

# By the name in `trisynth replicate-<name>` and `run.sh --paper <name>`.
PAPERS: Mapping[str, Paper[Any]] = {
    "triphones": triphones.PAPER,
    "pseudo": pseudo.PAPER,
    "formant": formant.PAPER,
    "units": units.PAPER,
    "merging": merging.PAPER,
}
