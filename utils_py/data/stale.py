"""Finding the entries of a data dir that lead into a dir of ours as it no longer is."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path

from utils_py.io.location import Location, is_file
from utils_py.runtime.records import RECORD, Record
from utils_py.runtime.stamps import is_stamped, unstamped


def stale_entries(directory: Path, tables: Mapping[str, Mapping[str, str]], or_gone: bool = False) -> Iterator[str]:
    """A message for each scp table that names a file of a dir that has since been replaced.

    With `or_gone`, also for one that names a file of ours that has been deleted or moved.
    """
    files_of = cache(lambda owner: Record.read(owner).files)

    @cache
    def owner_of(folder: Path) -> Path | None:
        return next((owner for owner in (folder, folder.parent) if is_file(owner / RECORD)), None)

    def fault(path: Path) -> str | None:
        owner = owner_of(path.parent)
        # The plain name of an archive is named only by entries from before its dir had stamps.
        is_plain_archive = path.suffix == ".ark" and not is_stamped(path.name)
        if (is_there := is_file(path)) and not (owner and is_plain_archive):
            return None
        if owner and path.suffix in (".ark", ".wav"):
            name = path.relative_to(owner).as_posix()
            files = files_of(owner)
            is_relinked = is_plain_archive and any(unstamped(other) == name != other for other in files)
            if is_relinked or (name not in files and not is_there and (is_stamped(name) or name.startswith("wav/"))):
                return f"but {owner} has been replaced since, and no longer holds that speech. Make {directory} again"
        if or_gone and not is_there and is_stamped(path.name):
            return "but there is no such file. Its dir has been moved or emptied: rebuild it, or correct the path"
        return None

    for name, table in tables.items():
        if not name.endswith(".scp"):
            continue
        first_keys: dict[str, str] = {}
        for key, entry in table.items():
            if ".ark" in entry or ".wav" in entry:
                first_keys.setdefault(Location.parse(entry).source, key)
        named = ((key, path) for source, key in first_keys.items() for path in Location(source).paths())
        for key, path in named:
            if problem := fault(path):
                yield (
                    f"{directory / name}: {key} points at {path}, {problem}. "
                    "trisynth regenerate <recipe dir> does so for the dirs that trisynth made."
                )
                break
