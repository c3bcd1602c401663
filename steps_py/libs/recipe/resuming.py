"""Going on in a work dir: which options hold, what the user changed, and from which stage that has to run."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from steps_py.libs.recipe.memory import FILE, Memory, as_typed, given_values
from steps_py.libs.recipe.opening import check_option_files, open_recipe, surroundings
from steps_py.libs.recipe.options import LAST_BASELINE_STAGE, RecipeOptions
from steps_py.libs.recipe.places import CHECKOUT
from steps_py.libs.recipe.presets import resolve, source_of
from steps_py.libs.recipe.sources.corpus import CORPORA
from utils_py.errors import TrisynthError, log
from utils_py.runtime.moves import follow_moves
from utils_py.runtime.records import RECORD, Record

# The stage that acts on each option. Stages after the baseline take those dirs as they are, and check all others.
_STAGE_OF = {
    **dict.fromkeys(("recordings", "demo", "name", "corpus", "train", "dev", "test", "dict", "lang"), 0),
    **dict.fromkeys(("tier", "letters", "train_minutes", "narrow"), 0),
    **dict.fromkeys(("encoder", "feat_config"), 1),
    **dict.fromkeys(("align_with", "export", "ali"), 2),
}
# These go into the lexicon of recordings.
_STAGE_FOR_RECORDINGS = dict.fromkeys(("target_text", "lexicon", "arpa"), 0)
_USERS_OWN = ("recordings", "kaldi-dirs")


def start_run(given: RecipeOptions) -> RecipeOptions:
    """Settle the options of a run, check them, say what is kept and what has changed, and remember them."""
    work = _work(given)
    memory = Memory.read(work)
    options = _options(given, memory)
    if not options.stage_numbers:
        open_recipe(options)
        return options
    first_stage = options.stage_numbers[0]
    if memory is None:
        _refuse_to_guess(given, options)
        memory = Memory(options)
    _refuse_other_source(work, memory.options, options)

    changes = _changes(memory.options, options)
    stages = _STAGE_OF | (_STAGE_FOR_RECORDINGS if options.recordings else {})
    outdated = [stages[name] for name in changes if name in stages]
    outdated += [] if memory.outdated_stage is None else [memory.outdated_stage]
    if outdated and min(outdated) < first_stage:
        early = [change for name, change in changes.items() if stages.get(name, first_stage) < first_stage]
        cause = f"the change of {', '.join(early)}" if early else "an earlier change of options"
        raise TrisynthError(f"{work}: stage {min(outdated)} has not run since {cause}. Pass --stage {min(outdated)}.")
    for name in ("data", "exp"):
        follow_moves(work / name)
    check_option_files(open_recipe(options, first_stage).settings.study)

    kept = given_values(options).items() - given_values(given).items()
    if kept and (work / FILE).is_file() and not _starts_afresh(given, memory):
        log.info("%s goes on with %s", work, " ".join(as_typed(*option) for option in sorted(kept)))
    if changes:
        log.info("changed since the last run: %s", "; ".join(changes.values()))
    Memory(options, min(outdated, default=None)).write(work)
    return options


def options_of_run(given: RecipeOptions) -> RecipeOptions:
    """What start_run() gave, for a stage that runs in a process of its own."""
    return _options(given, Memory.read(_work(given)))


def note_finished(options: RecipeOptions, stage: int) -> None:
    memory = Memory.read(_work(options))
    if memory and memory.outdated_stage == stage:
        replace(memory, outdated_stage=stage + 1 if stage < LAST_BASELINE_STAGE else None).write(_work(options))


def _work(options: RecipeOptions) -> Path:
    return options.work or CHECKOUT


def _options(given: RecipeOptions, memory: Memory | None) -> RecipeOptions:
    """The given options over the remembered ones. What a later run could settle otherwise is spelt out."""
    options = given
    if memory and not _starts_afresh(given, memory):
        if memory.is_copy and memory.options.cmd and given.cmd is None:
            raise TrisynthError(
                f"{_work(given)}: is a copy, whose last run had {as_typed('cmd', memory.options.cmd)}. A command "
                "from a copied dir is not run. Pass that option again, or --cmd '' for local jobs."
            )
        options = replace(given, **given_values(memory.options) | given_values(given))
    settings = resolve(options, surroundings())
    if settings.source not in _USERS_OWN:
        options = replace(options, demo=settings.source == "demo")
    if settings.options.engine == "auto":
        options = replace(options, engine=settings.study.engine.engine)
    return options


def _starts_afresh(given: RecipeOptions, memory: Memory) -> bool:
    """A command that starts at stage 0 and names its speech says all that it means. So does a plain ./run.sh."""
    remembered = source_of(memory.options)
    if _names_speech(given):
        # The prompts are the demo's corpus too.
        is_within_demo = (given.name, given.demo, remembered) == ("prompts", None, "demo")
        return given.stage <= 0 or not (source_of(given) == remembered or is_within_demo)
    return given.stage <= 0 and given.work is None and remembered not in _USERS_OWN


def _names_speech(given: RecipeOptions) -> bool:
    has_kaldi_dirs = given.train and given.test and (given.dict or given.lang)
    has_corpus = given.name in CORPORA and (given.corpus or CORPORA[given.name].included)
    return bool(given.recordings or has_kaldi_dirs or has_corpus or given.demo is not None)


def _changes(before: RecipeOptions, after: RecipeOptions) -> dict[str, str]:
    """By the name of each option that was given differently and now has another value: that change in words."""
    old, new = (vars(resolve(options, surroundings()).options) for options in (before, after))
    typed = given_values(before) | given_values(after)
    return {
        name: f"--{name.replace('_', '-')} from {_shown(name, old[name])} to {_shown(name, new[name])}"
        for name in typed
        if _meaning(old[name]) != _meaning(new[name])
    }


def _meaning(value: Any) -> Any:
    """The same for two spellings of a path, and for the ways to leave an option off."""
    return value.resolve() if isinstance(value, Path) else value or None


def _shown(name: str, value: Any) -> str:
    return "none" if value in (None, ()) else as_typed(name, value).partition(" ")[2]


def _refuse_other_source(work: Path, before: RecipeOptions, after: RecipeOptions) -> None:
    if source_of(before) in _USERS_OWN and source_of(after) != source_of(before) and (work / "data/raw").exists():
        speech = as_typed("recordings", before.recordings) if before.recordings else as_typed("train", before.train)
        raise TrisynthError(f"{work}: holds the run on {speech}. For another kind of speech, choose another --work.")


def _refuse_to_guess(given: RecipeOptions, options: RecipeOptions) -> None:
    """A work dir that remembers nothing is not taken for the demo's, or the prompts', unless its record says so."""
    raw = _work(given) / "data/raw"
    if not raw.exists() or given.name or source_of(options) in _USERS_OWN:
        return
    splits = Record.read(raw).settings.get("splits", "") if (raw / RECORD).is_file() else ""
    corpus = Path(splits).parent.name
    may_switch = given.demo is not None or (given.stage <= 0 and given.work is None)
    if corpus not in (("demo", "prompts") if may_switch else ("demo" if options.demo else "prompts",)):
        raise TrisynthError(
            f"{_work(given)}: holds a run on other speech, and has no {FILE} with its options. "
            "Pass them all once more, or choose another --work."
        )
