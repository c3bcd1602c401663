"""Lets a step run by path, as in steps_py/augment.py, whichever Python its first line finds."""

from __future__ import annotations

import os
import sys
from pathlib import Path


def run(script: str, main: str = "steps_py.cli") -> None:
    """Replace this process with `trisynth <step>`, under the Python that trisynth is installed for.

    main: the module whose main() gets the step's name and its arguments.
    """
    root = Path(__file__).resolve().parents[1]
    candidates = [root / ".venv/bin/python"]
    if root.name in ("site-packages", "dist-packages"):
        # An installed copy lies in <prefix>/lib/pythonX.Y/site-packages.
        candidates.append(root.parents[2] / "bin" / root.parent.name)
    python = next((str(path) for path in candidates if path.is_file()), sys.executable)
    start = f"import sys; sys.path[0] = sys.argv.pop(1); from {main} import main; sys.exit(main(sys.argv[1:]))"
    os.execv(python, [python, "-c", start, str(root), Path(script).stem, *sys.argv[1:]])
