"""Downloading an encoder from the Hugging Face hub into the hub client's cache."""

from __future__ import annotations

import errno
from collections.abc import Callable, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from utils_py.errors import TrisynthError, excerpt, import_extra, log

EXAMPLE = "openai/whisper-base"
_DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EACCES, errno.EROFS)


def snapshot(name: str, revision: str, patterns: Sequence[str], is_whole: Callable[[Path], bool]) -> Path:
    """The dir in the cache, which is named for its commit. The files that fit `patterns` are fetched if need be."""
    hub = import_extra("huggingface_hub", "encoder")
    # The client raises errors of many kinds, its HTTP library's among them.
    try:
        cached = Path(
            hub.snapshot_download(name, revision=revision or None, allow_patterns=patterns, local_files_only=True)
        )
    except Exception:
        cached = None
    if cached and is_whole(cached):
        return cached
    try:
        return _download(name, revision or None, patterns)
    except Exception as error:
        if isinstance(error, OSError) and error.errno in _DISK_ERRORS:
            raise TrisynthError(
                f"{hub.constants.HF_HUB_CACHE}: cannot take {excerpt(name)} ({error.strerror}). "
                "Make room there, or set HF_HOME to another dir."
            ) from None
        at_revision = f" at revision {revision}" if revision else ""
        raise TrisynthError(
            f"{excerpt(name)}: not a dir here, and cannot be downloaded from the Hugging Face hub{at_revision} "
            f"({type(error).__name__}). Check the name, which looks like {EXAMPLE}, and the network. Or download "
            "the model on another machine, and pass its dir."
        ) from None


def _download(name: str, revision: str | None, patterns: Sequence[str]) -> Path:
    """File by file, since snapshot_download() waits for ever on a server that does not answer."""
    hub = import_extra("huggingface_hub", "encoder")
    listing = hub.model_info(name, revision=revision, files_metadata=True, timeout=hub.constants.HF_HUB_ETAG_TIMEOUT)
    files = [file for file in listing.siblings if any(fnmatchcase(file.rfilename, each) for each in patterns)]
    megabytes = sum(file.size or 0 for file in files) / 1e6
    size = f", {megabytes:,.0f} MB," if megabytes else ""
    log.warning("downloading %s%s from the Hugging Face hub into %s", name, size, hub.constants.HF_HUB_CACHE)
    # Asking by the name of the revision makes the cache remember which commit that is.
    directory = Path(hub.hf_hub_download(name, "config.json", revision=revision)).parent
    for file in files:
        hub.hf_hub_download(name, file.rfilename, revision=directory.name)
    return directory
