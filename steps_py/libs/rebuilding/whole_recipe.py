"""Checking and rebuilding all the recorded dirs below one, in the order of their inputs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from steps_py.libs.rebuilding.rebuild import rebuild
from steps_py.libs.rebuilding.recorded import RecordedRun
from steps_py.libs.rebuilding.state import State, damage_of, word_for
from utils_py.errors import TrisynthError, log, plain_errors, require_files
from utils_py.runtime.jobs import JobOptions
from utils_py.runtime.moves import follow_moves, has_moved, recorded_dirs
from utils_py.runtime.records import RECORD
from utils_py.runtime.stamps import scp_entries

_EXPECTED = "Expected a dir that trisynth made, or a recipe dir that holds some: check the path."
_GONE_INPUT = "Restore what is missing, or pass --force to build without it."


@dataclass
class Recipe:
    """The runs that made the dirs below `root`."""

    root: Path
    jobs: JobOptions
    # By the real path of each of its outputs. Twins share a run.
    runs: dict[Path, RecordedRun] = field(default_factory=dict)
    # The error of each dir whose record cannot be read.
    unreadable: dict[Path, str] = field(default_factory=dict)

    @classmethod
    def read(cls, root: Path, jobs: JobOptions) -> Recipe:
        require_files(root, [], _EXPECTED)
        recipe = cls(root, jobs)
        for directory in recorded_dirs(root):
            if directory.resolve() in recipe.runs:
                continue
            try:
                recorded = RecordedRun.read(directory)
            except TrisynthError as error:
                recipe.unreadable[directory] = str(error)
            else:
                recipe.runs |= {path.resolve(): recorded for path in recorded.outputs.values()}
        if not (recipe.runs or recipe.unreadable):
            raise TrisynthError(f"{root}: has no {RECORD}, and nor has any dir below it. {_EXPECTED}")
        return recipe

    def check(self) -> None:
        """Print a line for each dir, with its state and the cause."""
        rows = [("blocked", str(directory), error) for directory, error in self.unreadable.items()]
        pending: set[Path] = set()
        for recorded, sources in self._in_order():
            word, cause = self._checked(recorded, [source for source in sources if source.directory in pending])
            if word not in ("current", "unchecked", "copy"):
                pending.add(recorded.directory)
            rows += [(word, str(recorded.shown(path)), cause) for path in recorded.outputs.values()]
        width = max(len(name) for _, name, _ in rows)
        for word, name, cause in rows:
            print(f"{word:<9}  {name:<{width}}  {cause}".rstrip())
        if behind := sum(word not in ("current", "copy") for word, _, _ in rows):
            raise TrisynthError(
                f"{self.root}: {behind} of {len(rows)} dirs are not known to be current. "
                "Restore any input that is missing, and rebuild them without --check."
            )

    def rebuild(self, force: bool) -> None:
        """A run that fails holds up only those that read from it."""
        for error in self.unreadable.values():
            log.warning("%s", error)
        follow_moves(self.root)
        tally = Counter({"not rebuilt": len(self.unreadable)})
        failed: set[Path] = set()
        for recorded, sources in self._in_order():
            try:
                if waited_for := next((source for source in sources if source.directory in failed), None):
                    raise TrisynthError(f"it needs {waited_for.name}.")
                with plain_errors():
                    outcome = self._rebuilt(recorded, force)
            except TrisynthError as error:
                log.warning("%s: not rebuilt: %s", recorded.name, str(error).removeprefix(f"{recorded.name}: "))
                failed.add(recorded.directory)
                outcome = "not rebuilt"
            tally[outcome] += len(recorded.outputs)
        summary = f"{self.root}: " + ", ".join(f"{count} dir(s) {outcome}" for outcome, count in (+tally).items())
        if tally["not rebuilt"]:
            raise TrisynthError(f"{summary}. Mend the causes above, and run again.")
        log.info("%s", summary)

    def _checked(self, recorded: RecordedRun, pending: list[RecordedRun]) -> tuple[str, str]:
        """A word for the state, and its cause. `pending` are the runs that it reads from and that are not current."""
        if self._is_left_as_copy(recorded):
            return "copy", "it was made under another path, and is left as it is"
        moved = any(map(has_moved, recorded.outputs.values()))
        if not (moved or pending):
            absent = recorded.absent_inputs()
            with recorded.entered(self.jobs) as run:
                state = State.of(recorded, run, absent)
            return state.word, state.cause
        if harm := damage_of(recorded):
            return word_for(harm), harm
        if moved:
            return "moved", "its scp files point at the old place"
        return "waiting", f"it was made from {pending[0].name}"

    def _rebuilt(self, recorded: RecordedRun, force: bool) -> str:
        """Rebuild a run if need be, and return the outcome."""
        if self._is_left_as_copy(recorded):
            log.info("%s: is a copy, and is left as it is", recorded.name)
            return "left as they are"
        absent = recorded.absent_inputs()
        with recorded.entered(self.jobs) as run:
            state = State.of(recorded, run, absent)
            if state.is_current:
                return "current"
            if state.word == "unchecked":
                log.warning("%s: is intact, and is left as it is, since %s", recorded.name, state.cause)
                return "left as they are"
            if state.obstacle or (state.lacks_input and not force):
                raise TrisynthError(f"{state.cause}. Mend or restore that input.")
            log.info("%s: rebuilding, since %s", recorded.name, state.cause)
            has_lost_input = any(change.kind == "gone" for change in state.changes)
            is_same = rebuild(recorded, run, state, _GONE_INPUT if has_lost_input and not force else "")
        return "rebuilt identically" if is_same else "rebuilt with differences"

    def _is_left_as_copy(self, recorded: RecordedRun) -> bool:
        """People keep an earlier result under another name, as in exp_old/. It is rebuilt only if it lacks files."""
        record = recorded.record
        made_at = recorded.directory.resolve() / record.workdir / record.settings[record.output]
        original = self.runs.get(made_at.resolve())
        is_copy = recorded.is_renamed or (original is not None and original is not recorded)
        return is_copy and all((recorded.directory / name).is_file() for name in record.files)

    def _in_order(self) -> Iterator[tuple[RecordedRun, list[RecordedRun]]]:
        """Each run after those that it reads from, and with them. Of a circle, one link is passed over."""
        seen: set[Path] = set()

        def visit(recorded: RecordedRun) -> Iterator[tuple[RecordedRun, list[RecordedRun]]]:
            if recorded.directory not in seen:
                seen.add(recorded.directory)
                sources = self._sources(recorded)
                for source in sources:
                    yield from visit(source)
                yield recorded, sources

        for recorded in self.runs.values():
            yield from visit(recorded)

    def _sources(self, recorded: RecordedRun) -> list[RecordedRun]:
        """The runs whose dirs it reads, also through the scp files of a dir that Kaldi derived from those."""
        sources = []
        for place in recorded.input_places():
            if maker := self._maker(place):
                sources.append(maker)
                continue
            with suppress(TrisynthError):
                entries = (entry for scp in place.glob("*.scp") for _, entry in scp_entries(scp))
                sources += filter(None, map(self._maker, {path.parent for entry in entries for path in entry.paths()}))
        return [source for source in sources if source is not recorded]

    def _maker(self, path: Path) -> RecordedRun | None:
        real = path.resolve()
        return next((self.runs[each] for each in (real, *real.parents) if each in self.runs), None)
