"""Making the dirs of one recorded run again, and comparing them with their records."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path

from steps_py.driver import Run, claim_all, output_paths
from steps_py.libs.rebuilding.recorded import RecordedRun
from steps_py.libs.rebuilding.state import State
from utils_py import __version__
from utils_py.errors import TrisynthError, examples, log
from utils_py.inputs.changes import LENGTH_TABLES
from utils_py.inputs.guards import refuse_overlap, refuse_stale
from utils_py.inputs.listing import AUDIO
from utils_py.runtime.records import RECORD, Record, output_checksum, plain_files
from utils_py.runtime.sealing import Built
from utils_py.runtime.stamps import scp_entries


def rebuild(recorded: RecordedRun, run: Run, state: State, refusal: str) -> bool:
    """Build the run's dirs, put them in place, and say how they compare. Returns whether they are the same.

    With a `refusal`, a different result is thrown away, and that is the advice in the error.
    """
    assert run.command.build is not None
    asked = output_paths(run.args)
    # The command makes all its outputs. Those that are now another run's are made beside this one, and thrown away.
    spare = {name: recorded.directory.with_name(f".{recorded.directory.name}.{name}") for name in asked}
    homes = {name: path.resolve() for name, path in asked.items() if name not in recorded.outputs}
    refuse_overlap(recorded.outputs, run.inputs)
    refuse_stale(run.inputs)
    with claim_all(spare | recorded.outputs, run.fingerprint) as outputs:
        run.release_inputs()
        run.command.build(run.args, outputs)
        kept = {name: built for name, built in run.sealed(outputs, homes).items() if name in recorded.outputs}
        differing = list(_differing_files(recorded, kept, state))
        # Kaldi's scripts and ours round durations in their own ways.
        is_same = all(Path(name).name in LENGTH_TABLES for name in differing)
        difference = f"{examples(differing)} came out differently ({_cause(recorded.record, run, state)})"
        if refusal and not is_same:
            raise TrisynthError(
                f"{recorded.name}: was made by trisynth {recorded.record.trisynth}, and {difference}. "
                f"Nothing is replaced. {refusal}"
            )
        for built in kept.values():
            if not is_same and built.earlier_files and not run.command.is_handed_on:
                built.output.keep(RECORD)
        run.commit(kept)
    if is_same:
        log.info("%s: rebuilt, and identical%s", recorded.name, f" but for {examples(differing)}" if differing else "")
    else:
        maker = recorded.record.trisynth
        log.warning("%s: rebuilt, but not identical. trisynth %s made it, and %s", recorded.name, maker, difference)
    return is_same


def _differing_files(recorded: RecordedRun, outputs: Mapping[str, Built], state: State) -> Iterator[str]:
    """Those of a twin come with its path. A twin that has lost its record has nothing to be compared with."""
    changed_tables = {"wav.scp" if change.part == AUDIO else change.part for change in state.changes}
    own = tuple(f"{built.home}/" for built in outputs.values())
    for name, built in outputs.items():
        earlier = built.output.record()
        if earlier is None:
            continue
        files = plain_files(built.files)
        differing = set()
        for scp in [file for file in files if file.endswith(".scp")]:
            path = built.output.staging / scp
            files[scp] = output_checksum(path, built.home, earlier.version)
            # The same keys may lead to other speech of an input.
            if path.name in changed_tables and not all(entry.source.startswith(own) for _, entry in scp_entries(path)):
                differing.add(scp)
        differing |= {file for file, _ in files.items() ^ plain_files(earlier.files).items()}
        folder = Path() if name == recorded.record.output else recorded.shown(recorded.outputs[name])
        # A dir's thousands of audio files come last.
        yield from (str(folder / file) for file in sorted(differing, key=lambda file: (file.endswith(".wav"), file)))


def _cause(old: Record, run: Run, state: State) -> str:
    """Why the bytes may differ: the inputs, or else the versions."""
    old_versions = {"trisynth": old.trisynth, **old.libraries}
    new_versions = {"trisynth": __version__, **run.record.libraries}
    updates = [
        f"{name} was {version} and is {new_versions.get(name)}"
        for name, version in old_versions.items()
        if new_versions.get(name) != version
    ]
    same = "the inputs and the versions are the same, so the processor or an outside program differs"
    return state.listed_changes or "; ".join(updates) or same
