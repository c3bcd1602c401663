"""ELAN files of a field project, written and read by pympi, which trisynth does not use."""

import os
import shutil
import subprocess
from pathlib import Path

import pympi


def write(path, segments, media=None, origin=None):
    """With Toolbox's tiers. A segment is (speaker, start, end, text): with None, tx has no annotation."""
    eaf = pympi.Eaf(author="field")
    eaf.remove_tier("default")
    eaf.add_linked_file(f"file:///C:/field/{media or Path(path).stem + '.wav'}", None, "audio/x-wav", origin)
    eaf.add_linguistic_type("symbolic", "Symbolic_Association", timealignable=False)
    for number, (speaker, start, end, text) in enumerate(segments):
        if f"ref@{speaker}" not in eaf.tiers:
            eaf.add_tier(f"ref@{speaker}", part=speaker)
            for marker in ("tx", "ft"):
                eaf.add_tier(f"{marker}@{speaker}", "symbolic", f"ref@{speaker}", part=speaker)
        start, end = round(1000 * start), round(1000 * end)
        eaf.add_annotation(f"ref@{speaker}", start, end, f"story.{number:03d}")
        eaf.add_ref_annotation(f"ft@{speaker}", f"ref@{speaker}", start + 1, f"la phrase <{number}> & sa fin")
        if text is not None:
            eaf.add_ref_annotation(f"tx@{speaker}", f"ref@{speaker}", start + 1, text)
    save(eaf, path)


def save(eaf, path):
    Path(path).unlink(missing_ok=True)
    eaf.to_file(str(path))


def read(path):
    return pympi.Eaf(str(path), suppress_version_warning=True)


def annotations(path):
    """By tier: (start, end, text), in milliseconds and in order."""
    eaf = read(path)

    def times(key):
        timed, referring = eaf.tiers[eaf.annotations[key]][:2]
        return tuple(map(eaf.timeslots.get, timed[key][:2])) if key in timed else times(referring[key][0])

    return {
        name: sorted(
            [(*times(key), row[2]) for key, row in timed.items()]
            + [(*times(key), row[1]) for key, row in referring.items()]
        )
        for name, (timed, referring, *_) in eaf.tiers.items()
    }


def retype(path, tier, number, text):
    """Type over an annotation of a tier, by its place in time, and save the file."""
    eaf = read(path)
    timed, referring = eaf.tiers[tier][:2]
    old = annotations(path)[tier][number][2]
    own, column = (timed, 2) if timed else (referring, 1)
    key = next(key for key, row in own.items() if row[column] == old)
    own[key] = (*own[key][:column], text, *own[key][column + 1 :])
    save(eaf, path)


def assert_valid(path):
    """Against ELAN's schema, where that is at hand. test_formats.py skips with the reason where it is not."""
    if (schema := os.environ.get("TRISYNTH_TEST_EAF_SCHEMA")) and shutil.which("xmllint"):
        subprocess.run(["xmllint", "--noout", "--nonet", "--schema", schema, path], check=True)
