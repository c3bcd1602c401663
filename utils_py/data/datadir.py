"""A Kaldi data dir in memory."""

from __future__ import annotations

import unicodedata
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import accumulate, islice
from pathlib import Path

from utils_py.data import provenance
from utils_py.data.origins import REAL_ORIGINS, recovered_origins
from utils_py.data.segments import closed_segments
from utils_py.data.tables import Scope, is_users_own, kind_of, read_table, table_names
from utils_py.errors import Skips, TrisynthError, examples, log, require_files
from utils_py.io.lazy import Lines
from utils_py.io.location import Location, recipe_dir
from utils_py.io.textfile import read_lines, read_words, split_key, to_number, write_lines, write_table

# Files with many lines for each key.
LINE_FILES = ("phones.ctm", "stm", "glm")
# Stands between dashes in the id of an utterance that a recogniser transcribed. Kaldi's scripts drop tables that they
# do not know, but keep ids.
MACHINE_MARK = "autolabel"
# An utterance is usable if it has a line in each of these that the dir has.
_MAIN_TABLES = ("utt2spk", "text", "feats.scp", "segments", "wav.scp")
# How many entries of an scp file are tried to find the dir that its relative paths start from.
_PROBED_ENTRIES = 20
# In seconds, for a dir that has no file frame_shift.
USUAL_FRAME_SHIFT = 0.01
_REMEDIES = {
    "feats.scp": "Compute features first, with steps/make_mfcc.sh or trisynth make-feats.",
    "text": "Write one line '<utterance> <word>...' for each utterance.",
    "wav.scp": "Write one line '<recording> <audio file>' for each recording.",
}


@dataclass(frozen=True)
class DataDir:
    """The tables and other files of a data dir. Methods that change it return a new one.

    tables:      by file name and then by key, the remainder of each line. spk2utt is derived from utt2spk.
    frame_shift: in seconds, if the dir states it.
    files:       the lines of the LINE_FILES, of conf/*.conf, and of the tables of `provenance`. All the lines of one
                 key may come as one string.
    """

    path: Path
    tables: dict[str, dict[str, str]]
    frame_shift: float | None = None
    files: dict[str, Iterable[str]] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path, need: Iterable[str] = ()) -> DataDir:
        """Read a data dir, which must have utt2spk and the tables in `need`.

        If relative paths in an scp file work only from a dir above this one, they are made absolute.
        Segments that end at -1 get their true end, and a lost utt2origin is made again.
        """
        require_files(path, ["utt2spk"], "Expected a Kaldi data dir, which holds utt2spk: check the path.")
        for name in need:
            require_files(path, [name], _REMEDIES[name])
        tables = _read_tables(path)
        if not tables["utt2spk"]:
            raise TrisynthError(f"{path / 'utt2spk'}: empty. Expected '<utterance> <speaker>' lines.")
        _warn_of_twin_speakers(path, tables["utt2spk"])
        tables = cls.of_tables(path, tables).tables
        tables |= closed_segments(path, tables) | recovered_origins(path, tables)
        return cls(path, tables, read_frame_shift(path), _read_other_files(path))

    @classmethod
    def of_tables(cls, path: Path, tables: dict[str, dict[str, str]]) -> DataDir:
        """From tables that were read from the dir at `path`, with relative paths treated as in read()."""
        anchored = {}
        for name, table in tables.items():
            base = recipe_dir(path, islice(table.values(), _PROBED_ENTRIES)) if name.endswith(".scp") else None
            anchored[name] = table if base is None else _anchor(table, base)
        return cls(path, anchored)

    @property
    def utt2spk(self) -> dict[str, str]:
        return self.tables["utt2spk"]

    @property
    def utterances(self) -> list[str]:
        """In Kaldi's order."""
        return sorted(self.utt2spk)

    @property
    def spk2utt(self) -> dict[str, list[str]]:
        """Both the speakers and the utterances of each are sorted."""
        speakers: dict[str, list[str]] = {}
        for utterance in self.utterances:
            speakers.setdefault(self.utt2spk[utterance], []).append(utterance)
        return dict(sorted(speakers.items()))

    @property
    def synthetic(self) -> set[str]:
        """The utterances that utt2origin marks as not recorded."""
        origins = self.tables.get("utt2origin", {})
        return {utterance for utterance, origin in origins.items() if origin not in REAL_ORIGINS}

    @property
    def machine_labelled(self) -> set[str]:
        """The utterances whose transcripts a recogniser made."""
        return {utterance for utterance in self.utt2spk if f"-{MACHINE_MARK}-" in utterance}

    def recording(self, utterance: str) -> str:
        """The utterance's key in wav.scp, which without segments is its id."""
        segments = self.tables.get("segments", {})
        return segments[utterance].split()[0] if utterance in segments else utterance

    def keys(self, scope: Scope) -> set[str]:
        """The keys that a table of this scope should have, going by utt2spk."""
        if scope == "utterance":
            return set(self.utt2spk)
        if scope == "speaker":
            return set(self.utt2spk.values())
        return {self.recording(utterance) for utterance in self.utt2spk}

    def words(self, utterance: str) -> list[str]:
        return self.tables["text"][utterance].split()

    def place(self, name: str, key: str) -> str:
        """The start of an error about one line of a table."""
        return f"{self.path}/{name}: {kind_of(name).scope} {key}"

    def with_tables(self, changes: dict[str, dict[str, str]], without: Collection[str] = ()) -> DataDir:
        """The same dir with the tables in `changes` added or replaced, and those in `without` dropped."""
        tables = {**self.tables, **changes}
        return replace(self, tables={name: table for name, table in tables.items() if name not in without})

    def without_audio(self) -> DataDir:
        """The same dir without segments, wav.scp and the other tables of recordings."""
        names = [name for name in self.tables if name == "segments" or kind_of(name).scope == "recording"]
        return self.with_tables({}, without=names)

    def without_speakers(self) -> DataDir:
        """The same dir with each utterance as its own speaker, and without the tables of speakers."""
        names = [name for name in self.tables if kind_of(name).scope == "speaker"]
        return self.with_tables({"utt2spk": {utterance: utterance for utterance in self.utt2spk}}, without=names)

    def subset(self, utterances: Iterable[str]) -> DataDir:
        """Keep only these utterances, with their speakers and recordings, as subset_data_dir.sh does."""
        utt2spk = {utterance: self.utt2spk[utterance] for utterance in utterances}
        selection = self.with_tables({"utt2spk": utt2spk})
        scopes = {kind_of(name).scope for name in self.tables}
        keys_by_scope = {scope: selection.keys(scope) for scope in scopes}
        tables = {}
        for name, table in self.tables.items():
            keys = keys_by_scope[kind_of(name).scope]
            tables[name] = {key: value for key, value in table.items() if key in keys}
        files = provenance.subset_tables(dict(self.files), utt2spk)
        if "phones.ctm" in files:
            files["phones.ctm"] = Lines(_lines_with_keys, files["phones.ctm"], utt2spk)
        return replace(self, tables=tables, files=files)

    def usable(self, skips: Skips) -> DataDir:
        """Keep the utterances that have a line in each of the main tables, as fix_data_dir.sh does."""
        listed = set(self.utt2spk)
        for name in ("text", "feats.scp"):
            listed.update(self.tables.get(name, ()))
        kept = []
        for utterance in sorted(listed):
            reason = self._reason_to_skip(utterance)
            if reason is None:
                kept.append(utterance)
            else:
                skips.add(utterance, reason)
        if not kept:
            raise TrisynthError(
                f"{self.path}: no utterance is complete: {skips.describe()}. "
                "Expected the same ids in every table: run trisynth validate on it."
            )
        return self.subset(kept)

    def _reason_to_skip(self, utterance: str) -> str | None:
        for name in _MAIN_TABLES:
            key = self.recording(utterance) if name == "wav.scp" else utterance
            if name in self.tables and key not in self.tables[name]:
                return f"no line in {name}"
        if self.tables.get("utt2num_frames", {}).get(utterance) == "0":
            return "an empty feature matrix"
        return None

    def mismatch(self, name: str) -> str | None:
        """How the keys of a table differ from those that utt2spk implies, if they do."""
        scope = kind_of(name).scope
        expected = self.keys(scope)
        actual = set(self.tables[name])
        source = "segments" if scope == "recording" and "segments" in self.tables else "utt2spk"
        if missing := sorted(expected - actual):
            return f"{self.path / name}: no line for the {scope} {examples(missing)}, which {source} lists."
        if extra := sorted(actual - expected):
            return f"{self.path / name}: lists the {scope} {examples(extra)}, which {source} lacks."
        return None

    def absolute(self) -> DataDir:
        """The same dir, with entries that work from any working directory."""
        scps = [name for name in self.tables if name.endswith(".scp")]
        return self.with_tables({name: _anchor(self.tables[name], Path.cwd()) for name in scps})

    def write(self, directory: Path) -> None:
        """Write every table in Kaldi's order, with spk2utt, frame_shift and the other files."""
        directory.mkdir(parents=True, exist_ok=True)
        for name, table in self.tables.items():
            write_table(directory / name, table)
        spk2utt = {speaker: " ".join(utterances) for speaker, utterances in self.spk2utt.items()}
        write_table(directory / "spk2utt", spk2utt)
        if self.frame_shift is not None:
            write_lines(directory / "frame_shift", [f"{self.frame_shift:g}"])
        for name, lines in self.files.items():
            (directory / name).parent.mkdir(exist_ok=True)
            write_lines(directory / name, lines)


def _read_tables(directory: Path) -> dict[str, dict[str, str]]:
    tables = {}
    for name in table_names(directory):
        try:
            if name != "spk2utt":
                tables[name] = read_table(directory / name)
        except TrisynthError as error:
            if not is_users_own(name):
                raise
            log.warning("leaving out a table that Kaldi does not use either: %s", error)
    return tables


def _warn_of_twin_speakers(directory: Path, utt2spk: dict[str, str]) -> None:
    by_composed_form: dict[str, str] = {}
    for speaker in sorted(set(utt2spk.values())):
        twin = by_composed_form.setdefault(unicodedata.normalize("NFC", speaker), speaker)
        if twin != speaker:
            log.warning(
                "%s: the speakers %a and %a differ only in their Unicode form (NFC and NFD), and count as two. "
                "If they are one, spell them alike",
                directory / "utt2spk",
                twin,
                speaker,
            )


def _read_other_files(directory: Path) -> dict[str, Iterable[str]]:
    paths = [directory / name for name in LINE_FILES] + sorted(directory.glob("conf/*.conf"))
    files: dict[str, Iterable[str]] = {}
    for path in paths:
        if not path.is_file():
            continue
        name = path.relative_to(directory).as_posix()
        lines = Lines(_lines_of, path.absolute())
        # phones.ctm has a line for every phone of the corpus, so it stays on disk.
        files[name] = lines if name == "phones.ctm" else list(lines)
    return files | provenance.open_tables(directory)


def _lines_of(path: Path) -> Iterator[str]:
    return (line for _, line in read_lines(path))


def _lines_with_keys(lines: Iterable[str], keys: Collection[str]) -> Iterator[str]:
    return (line for line in lines if split_key(line)[0] in keys)


def _anchor(table: dict[str, str], base: Path) -> dict[str, str]:
    return {key: str(Location.parse(entry).anchored(base)) for key, entry in table.items()}


def read_frame_shift(directory: Path) -> float | None:
    """The seconds in a data dir's frame_shift file, or None if it has none."""
    path = directory / "frame_shift"
    if not path.is_file():
        return None
    seconds = to_number(" ".join(read_words(path)))
    if seconds is None or not 0 < seconds <= 1:
        raise TrisynthError(f"{path}: expected one number of seconds, such as 0.01. Correct it.")
    return seconds


def split_speakers(spk2utt: dict[str, list[str]], jobs: int) -> list[list[str]]:
    """The speakers of each job, exactly as Kaldi's split_data.sh deals them.

    The sorted speakers are cut into runs of equal length. Then each cut moves by one speaker, in
    sweeps, for as long as that evens out the numbers of utterances on its two sides.
    """
    speakers = list(spk2utt)
    # For each speaker, and for the end of the list.
    utterances_before = [0, *accumulate(map(len, spk2utt.values()))]
    # Job j gets the speakers from cuts[j] up to cuts[j + 1]. The division rounds up.
    cuts = [(job * len(speakers) + jobs - 1) // jobs for job in range(jobs + 1)]

    def imbalance(cut: int, position: int) -> int:
        """By how many utterances the jobs on the two sides of a cut would differ, were it at `position`."""
        left = utterances_before[position] - utterances_before[cuts[cut - 1]]
        right = utterances_before[cuts[cut + 1]] - utterances_before[position]
        return abs(right - left)

    moved = True
    while moved:
        moved = False
        for job in range(jobs):
            # The job may give its last speaker to the next job, and its first one to the job before.
            for cut, step in ((job + 1, -1), (job, 1)):
                movable = 0 < cut < jobs and cuts[job] < cuts[job + 1]
                if movable and imbalance(cut, cuts[cut] + step) < imbalance(cut, cuts[cut]):
                    cuts[cut] += step
                    moved = True
    return [speakers[cuts[job] : cuts[job + 1]] for job in range(jobs)]
