"""A Kaldi data dir in memory."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

from utils_py.data.tables import Scope, kind_of, read_table, table_names
from utils_py.errors import Skips, TrisynthError, examples, require_files
from utils_py.io.lazy import Lines
from utils_py.io.location import Location, recipe_dir
from utils_py.io.textfile import read_lines, read_words, split_key, to_number, write_lines, write_table

# Files with many lines for each key.
LINE_FILES = ("phones.ctm", "stm", "glm")
# The values of utt2origin that stand for recorded speech.
REAL_ORIGINS = ("real", "speed")
_REMEDIES = {
    "feats.scp": "Compute features first, with steps/make_mfcc.sh or trisynth make-feats.",
    "text": "Write one line '<utterance> <word>...' for each utterance.",
    "wav.scp": "Write one line '<recording> <audio file>' for each recording.",
}


@dataclass(frozen=True)
class DataDir:
    """`tables` maps a file name to its lines by key. spk2utt is derived from utt2spk when writing."""

    path: Path
    tables: dict[str, dict[str, str]]
    frame_shift: float | None = None
    # Other files, by name: the LINE_FILES, and conf/*.conf. All the lines of one key may come as one string.
    files: dict[str, Iterable[str]] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path, need: Iterable[str] = ()) -> DataDir:
        require_files(path, ["utt2spk"], "Expected a Kaldi data dir, which holds utt2spk: check the path.")
        for name in need:
            require_files(path, [name], _REMEDIES[name])
        tables = {name: read_table(path / name) for name in table_names(path) if name != "spk2utt"}
        if not tables["utt2spk"]:
            raise TrisynthError(f"{path / 'utt2spk'}: empty. Expected '<utterance> <speaker>' lines.")
        for name, table in tables.items():
            if name.endswith(".scp") and (base := recipe_dir(path, islice(table.values(), 20))):
                tables[name] = _anchor(table, base)
        files: dict[str, Iterable[str]] = {}
        for file in filter(Path.is_file, [path / name for name in LINE_FILES] + sorted(path.glob("conf/*.conf"))):
            lines = Lines(_lines_of, file.absolute())
            files[file.relative_to(path).as_posix()] = lines if file.name == "phones.ctm" else list(lines)
        return cls(path, tables, read_frame_shift(path), files)

    @property
    def utt2spk(self) -> dict[str, str]:
        return self.tables["utt2spk"]

    @property
    def utterances(self) -> list[str]:
        return sorted(self.utt2spk)

    @property
    def spk2utt(self) -> dict[str, list[str]]:
        speakers: dict[str, list[str]] = {}
        for utterance in self.utterances:
            speakers.setdefault(self.utt2spk[utterance], []).append(utterance)
        return dict(sorted(speakers.items()))

    @property
    def synthetic(self) -> set[str]:
        """The utterances that nobody said."""
        return {utt for utt, origin in self.tables.get("utt2origin", {}).items() if origin not in REAL_ORIGINS}

    def recording(self, utterance: str) -> str:
        segments = self.tables.get("segments", {})
        return segments[utterance].split()[0] if utterance in segments else utterance

    def keys(self, scope: Scope) -> set[str]:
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
        tables = {**self.tables, **changes}
        return replace(self, tables={name: table for name, table in tables.items() if name not in without})

    def without_audio(self) -> DataDir:
        names = [name for name in self.tables if name == "segments" or kind_of(name).scope == "recording"]
        return self.with_tables({}, without=names)

    def with_config(self, files: Mapping[str, Iterable[str]]) -> DataDir:
        """The same dir with other files of MFCC or filterbank options."""
        kept = {name: lines for name, lines in self.files.items() if "mfcc" not in name and "fbank" not in name}
        return replace(self, files={**kept, **files})

    def subset(self, utterances: Iterable[str]) -> DataDir:
        kept = self.with_tables({"utt2spk": {utterance: self.utt2spk[utterance] for utterance in utterances}})
        scopes = {scope: kept.keys(scope) for scope in {kind_of(name).scope for name in self.tables}}
        tables = {}
        for name, table in self.tables.items():
            keys = scopes[kind_of(name).scope]
            tables[name] = {key: value for key, value in table.items() if key in keys}
        files = dict(self.files)
        if "phones.ctm" in files:
            files["phones.ctm"] = Lines(_lines_with_keys, files["phones.ctm"], kept.utt2spk)
        return replace(self, tables=tables, files=files)

    def usable(self, skips: Skips) -> DataDir:
        """The utterances that have a line in each of the main tables, as fix_data_dir.sh would keep."""
        listed = set(self.utt2spk)
        for name in ("text", "feats.scp"):
            listed.update(self.tables.get(name, ()))
        kept = []
        for utterance in sorted(listed):
            lacking = [
                name
                for name in ("utt2spk", "text", "feats.scp", "segments", "wav.scp")
                if name in self.tables
                and (self.recording(utterance) if name == "wav.scp" else utterance) not in self.tables[name]
            ]
            if lacking:
                skips.add(utterance, f"no line in {lacking[0]}")
            elif self.tables.get("utt2num_frames", {}).get(utterance) == "0":
                skips.add(utterance, "an empty feature matrix")
            else:
                kept.append(utterance)
        if not kept:
            raise TrisynthError(
                f"{self.path}: no utterance is complete: {skips.describe()}. "
                "Expected the same ids in every table: run trisynth validate on it."
            )
        return self.subset(kept)

    def mismatch(self, name: str) -> str | None:
        """How the keys of a table differ from those that utt2spk implies, if they do."""
        scope = kind_of(name).scope
        expected, found = self.keys(scope), set(self.tables[name])
        source = "segments" if scope == "recording" and "segments" in self.tables else "utt2spk"
        if missing := sorted(expected - found):
            return f"{self.path / name}: no line for the {scope} {examples(missing)}, which {source} lists."
        if extra := sorted(found - expected):
            return f"{self.path / name}: lists the {scope} {examples(extra)}, which {source} lacks."
        return None

    def absolute(self) -> DataDir:
        """The same dir, with entries that work from any working directory."""
        scps = [name for name in self.tables if name.endswith(".scp")]
        return self.with_tables({name: _anchor(self.tables[name], Path.cwd()) for name in scps})

    def write(self, directory: Path) -> None:
        directory.mkdir(parents=True, exist_ok=True)
        for name, table in self.tables.items():
            write_table(directory / name, table)
        write_table(directory / "spk2utt", {spk: " ".join(utts) for spk, utts in self.spk2utt.items()})
        if self.frame_shift is not None:
            write_lines(directory / "frame_shift", [f"{self.frame_shift:g}"])
        for name, lines in self.files.items():
            (directory / name).parent.mkdir(exist_ok=True)
            write_lines(directory / name, lines)


def _lines_of(path: Path) -> Iterator[str]:
    return (line for _, line in read_lines(path))


def _lines_with_keys(lines: Iterable[str], keys: Collection[str]) -> Iterator[str]:
    return (line for line in lines if split_key(line)[0] in keys)


def _anchor(table: dict[str, str], base: Path) -> dict[str, str]:
    return {key: str(Location.parse(entry).anchored(base)) for key, entry in table.items()}


def read_frame_shift(directory: Path) -> float | None:
    path = directory / "frame_shift"
    if not path.is_file():
        return None
    seconds = to_number(" ".join(read_words(path)))
    if seconds is None or not 0 < seconds <= 1:
        raise TrisynthError(f"{path}: expected one number of seconds, such as 0.01. Correct it or delete it.")
    return seconds


def split_speakers(spk2utt: dict[str, list[str]], jobs: int) -> list[list[str]]:
    """The speakers of each job, exactly as Kaldi's split_data.sh deals them.

    The sorted speakers are cut into runs of equal length. Then each cut moves by one speaker, in
    sweeps, for as long as that evens out the numbers of utterances on its two sides.
    """
    speakers = list(spk2utt)
    before = [0]
    for speaker in speakers:
        before.append(before[-1] + len(spk2utt[speaker]))
    cuts = [-(-job * len(speakers) // jobs) for job in range(jobs + 1)]

    def imbalance(cut: int, at: int) -> int:
        return abs(before[cuts[cut + 1]] - 2 * before[at] + before[cuts[cut - 1]])

    moved = True
    while moved:
        moved = False
        for job in range(jobs):
            for cut, step in ((job + 1, -1), (job, 1)):
                movable = 0 < cut < jobs and cuts[job] < cuts[job + 1]
                if movable and imbalance(cut, cuts[cut] + step) < imbalance(cut, cuts[cut]):
                    cuts[cut] += step
                    moved = True
    return [speakers[cuts[job] : cuts[job + 1]] for job in range(jobs)]
