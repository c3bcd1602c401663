"""Which utterances are synthetic, in a dir that has lost its utt2origin to Kaldi's copy, subset or perturb scripts.

Those scripts may rename an utterance, but its features or its audio still lie in the dir that we wrote.
Where they were copied too, the id that we gave it is still within its new one.
"""

from __future__ import annotations

import re
from functools import cache
from pathlib import Path

from utils_py.data.tables import read_table
from utils_py.errors import TrisynthError, log

# The values of utt2origin that stand for recorded speech.
REAL_ORIGINS = ("real", "speed")

_SCPS = ("feats.scp", "wav.scp")
# What an entry of ours ends in, after its dir. Those of 0.1.0 have no stamp.
_OUR_FILE = re.compile(r"/(feats(\.[0-9a-f]+)?\.ark:[0-9]+|wav/[0-9]{6,}(\.[0-9a-f]+)?\.wav)")
# The ids that come from the default --prefix, by the origin that they show. They do not show the generator.
_OUR_IDS = {
    "synthetic": re.compile(r"(^|[-_])syn[B-H]?[0-9]+-.+-[0-9]{6}($|[-_])"),
    "pseudo": re.compile(r"(^|[-_])pseudo[B-H]?[0-9]+-[0-9]{6}($|[-_])"),
}


def recovered_origins(directory: Path, tables: dict[str, dict[str, str]]) -> dict[str, dict[str, str]]:
    """A whole utt2origin, if the dir has synthetic utterances that its own does not list. Otherwise no table."""
    stated = tables.get("utt2origin", {})
    origins_in = cache(_origins_by_file)
    found = {}
    for utterance in tables["utt2spk"].keys() - stated.keys():
        recording = tables.get("segments", {}).get(utterance, utterance).split()[0]
        entries = (tables.get("feats.scp", {}).get(utterance, ""), tables.get("wav.scp", {}).get(recording, ""))
        places = filter(None, map(_dir_and_file, entries))
        traced = [origins_in(source).get(file, "real") for source, file in places]
        named = [origin for origin, pattern in _OUR_IDS.items() if pattern.search(utterance)]
        origin = next((origin for origin in traced + named if origin not in REAL_ORIGINS), None)
        if origin:
            found[utterance] = origin
    if not found:
        return {}
    log.info(
        "%s: has no utt2origin for %d utterances, whose files or ids show them to be synthetic", directory, len(found)
    )
    return {"utt2origin": dict.fromkeys(tables["utt2spk"], "real") | stated | found}


def _dir_and_file(entry: str) -> tuple[str, str] | None:
    """The two parts of an entry that may point into a dir of ours, whether or not it is within a pipe."""
    match = _OUR_FILE.search(entry)
    if not match:
        return None
    before = entry[: match.start()]
    return before.rpartition(" ")[2].lstrip("'\"") if entry.endswith("|") else before, match[1]


def _origins_by_file(source: str) -> dict[str, str]:
    """The origin of each file of a dir that we wrote. Empty for any other dir."""
    try:
        origins = read_table(Path(source, "utt2origin"))
        scps = [read_table(Path(source, name)) for name in _SCPS if Path(source, name).is_file()]
    except (TrisynthError, OSError):
        return {}
    by_file = {}
    for scp in scps:
        for key, entry in scp.items():
            # A combined dir also points into other dirs, at files with the same names.
            place = _dir_and_file(entry)
            if place and Path(place[0]).name == Path(source).name and key in origins:
                by_file[place[1]] = origins[key]
    return by_file
