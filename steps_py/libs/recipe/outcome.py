"""The three lines that a run on recordings ends with."""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from steps_py.libs.experiment.arms import BASELINE, Arm
from steps_py.libs.experiment.scheduler import Scheduler
from steps_py.libs.experiment.summary import Summary, Untranscribed
from steps_py.libs.experiment.trials import Selection
from steps_py.libs.labelling.writing import read_confidences
from steps_py.libs.matching.doubts import DOUBTS_FILE, Doubt, read_doubts
from steps_py.libs.recipe.targets import Recipe
from steps_py.libs.scoring.bootstrap import paired_difference, rate_of, relative_gain
from steps_py.libs.scoring.errors import Errors
from steps_py.libs.scoring.scores import read_transcripts
from utils_py.data.datadir import DataDir
from utils_py.data.places import place_of

_INGREDIENTS = {
    "speed": "slower and faster copies of your speech",
    "selftrain": "your untranscribed audio",
    "specaugment": "masking parts of the sound",
}


def summarise(recipe: Recipe, selection: Selection, scheduler: Scheduler) -> Summary:
    """Of the model that the recogniser is made of, against the summary that the work dir has."""
    work = recipe.settings.work
    model, arm = selection.best
    study = selection.study
    ours, plain = (
        study.score(recipe.features("test"), model, each, study.options.seed, "word") for each in (arm, BASELINE)
    )
    scheduler.make([ours, plain])
    errors = _by_transcript(ours.path)
    earlier = Summary.read(work)
    doubts_file = recipe.curation.checked.path / DOUBTS_FILE
    untranscribed = _untranscribed(recipe)
    lines = [
        _to_correct(errors) + (_change(errors, earlier.errors) if earlier else ""),
        _what_helped(arm, errors, _by_transcript(plain.path)),
        _next(recipe, read_doubts(doubts_file) if doubts_file.is_file() else [], untranscribed),
    ]
    paths = (str(path.relative_to(work)) for path in (ours.path, doubts_file))
    return Summary(lines, errors.by_utterance, next(paths), next(paths), untranscribed)


def _by_transcript(score_dir: Path) -> Errors:
    """The errors in characters. An utterance's id may change as recordings are added, but its words do not."""
    said, heard = (read_transcripts(score_dir / name) for name in ("ref.txt", "hyp.txt"))
    seen = Counter[str]()
    by_transcript = {}
    for utterance, counts in Errors.of_characters(said, heard).by_utterance.items():
        digest = hashlib.sha256(" ".join(said[utterance]).encode()).hexdigest()[:12]
        seen[digest] += 1
        by_transcript[f"{digest}-{seen[digest]}"] = counts
    return Errors(by_transcript)


def _to_correct(errors: Errors) -> str:
    rate = rate_of(errors)
    return f"About {rate.value:.0f} in 100 characters will need correcting ({_between(rate.low, rate.high, '.0f')})."


def _between(low: float, high: float, form: str) -> str:
    return f"between {low:{form}} and {high:{form}}"


def _change(errors: Errors, earlier: Errors) -> str:
    shared = errors.by_utterance.keys() & earlier.by_utterance.keys()
    if 2 * len(shared) < max(len(errors.by_utterance), len(earlier.by_utterance)):
        return " The test set is new, so the last run cannot be compared with this one."
    now, before = (Errors({key: each.by_utterance[key] for key in shared}) for each in (errors, earlier))
    if now == before:
        return " That is the same as last time."
    change = paired_difference([now], [before])
    if change.high < 0:
        return f" That is {-change.value:.1f} fewer than last time ({_between(-change.high, -change.low, '.1f')})."
    if change.low > 0:
        return f" That is {change.value:.1f} more than last time ({_between(change.low, change.high, '.1f')})."
    interval = _between(change.low, change.high, "+.1f")
    return f" The change from last time is {change.value:+.1f}, which may be chance ({interval})."


def _what_helped(arm: Arm, errors: Errors, plain: Errors) -> str:
    if arm == BASELINE:
        return "It learnt from your transcribed speech alone: nothing else that was tried did clearly better."
    names = [name for key, name in _INGREDIENTS.items() if key in arm] + ["synthetic speech"] * bool(arm.synthetic)
    means = " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
    gain = relative_gain([errors], [plain])
    interval = _between(gain.low, gain.high, ".0f")
    if gain.low > 0:
        return f"Learning from {means} took off {gain.value:.0f}% of the errors ({interval})."
    if gain.high < 0:
        return f"Learning from {means} did best on dev, but added {-gain.value:.0f}% to the errors on test."
    return f"It also learnt from {means}, with no clear gain: {gain.value:.0f}% of the errors ({interval})."


def _next(recipe: Recipe, doubts: Sequence[Doubt], untranscribed: Sequence[Untranscribed]) -> str:
    first = f"correct a draft of {untranscribed[0].recording}" if untranscribed else "transcribe more speech"
    in_test = sum(doubt.part == "test" for doubt in doubts)
    effect = f" ({in_test} of them may raise the figure above)" if in_test else ""
    tasks = [f"check the report's {len(doubts)} doubtful transcript{'s' * (len(doubts) > 1)}{effect}"] if doubts else []
    tasks += [first] if recipe.settings.options.target_text else [first, "add any text you have with --target-text"]
    return f"Next, {', '.join(tasks)}, and train again."


def _untranscribed(recipe: Recipe) -> list[Untranscribed]:
    """The least sure first, and then the longest. A recording with a long transcript needs no draft."""
    speech = recipe.speech
    if not speech.untranscribed:
        return []
    minutes = dict[str, float]()
    data = DataDir.read(speech.untranscribed.path)
    for recording, start, end in (place_of(data, utterance) for utterance in data.utterances):
        minutes[recording] = minutes.get(recording, 0) + (end - start) / 60
    if speech.long:
        long = DataDir.read(speech.long.path)
        for utterance in long.utterances:
            minutes.pop(place_of(long, utterance).recording, None)
    labelled = recipe.labelled if recipe.settings.labels_own_audio else None
    confidences = read_confidences(labelled) if labelled else {}
    recordings = [Untranscribed(name, round(value, 2), confidences.get(name)) for name, value in minutes.items()]
    return sorted(recordings, key=lambda each: (1 if each.confidence is None else each.confidence, -each.minutes))
