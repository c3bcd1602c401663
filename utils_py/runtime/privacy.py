"""Paths as a recogniser dir or a report may name them. The dirs above a work dir often have a person's name."""

from __future__ import annotations

import os
import re
from pathlib import Path

# What stands in place of a path that may not be named.
OUTSIDE = "(outside the work dir)"
# An absolute path has two names here, since one between slashes is a phoneme.
_OUTWARD_PATH = re.compile(r"(?<![^\s(='\"])(\.\./|~/|/[^\s/]+/[^\s/,.;:)])\S*")


def path_in_work_dir(path: Path, work: Path) -> str:
    """The way from `work` down to `path`, or OUTSIDE. Either may be spelt through a symbolic link."""
    for normalise in (os.path.abspath, os.path.realpath):
        inner, outer = Path(normalise(path)), Path(normalise(work))
        if inner.is_relative_to(outer):
            return inner.relative_to(outer).as_posix()
    return OUTSIDE


def without_paths(text: str) -> str:
    """Free text, with OUTSIDE for each word that is an absolute path or leads upwards."""
    return _OUTWARD_PATH.sub(OUTSIDE, text)
