"""A folder of recordings with their transcripts, or a lhotse manifest."""

from __future__ import annotations

from dataclasses import replace

from steps_py.libs.experiment.steps import Settings, Target, step
from steps_py.libs.experiment.study import WordSources
from steps_py.libs.recipe.presets import RecipeSettings
from steps_py.libs.recipe.sources.protocol import Source, Speech, if_made
from steps_py.libs.speech.names import NAMES_FILE
from utils_py.errors import TrisynthError, require_extra


class RecordingsSource(Source):
    scores_first_models = False
    is_for_a_recogniser = True

    def check(self, reads_speech: bool) -> None:
        options = self.settings.options
        assert options.recordings
        if reads_speech and not options.recordings.exists():
            raise TrisynthError(
                f"{options.recordings}: no such file or directory. Expected a folder of recordings: check the path."
            )
        # Before minutes of work, and so that a missing library never passes for an encoder that cannot be downloaded.
        encoder_libraries = ("transformers", "onnx") if self.settings.encoder or options.align_with else ()
        require_extra("recordings", "torch", "onnxruntime", "silero_vad", *encoder_libraries)

    def speech(self) -> Speech:
        options = self.settings.options
        assert options.recordings
        settings: Settings = {"tier": options.tier, "target_text": options.target_text, **_spelling(self.settings)}
        raw = step("prepare", self.raw, "import", Target(options.recordings), new_sets=options.new_sets, **settings)
        speech = imported_speech(raw, self.settings)
        assert speech.reference_lexicon
        all_text = if_made(raw / "all_sentences.txt") or speech.target_text
        whole_text = WordSources(raw, all_text, speech.reference_lexicon, None)
        untranscribed, long, names = (if_made(raw / name) for name in ("untranscribed", "long", NAMES_FILE))
        return replace(speech, untranscribed=untranscribed, long=long, names=names, whole_text=whole_text)


def imported_speech(raw: Target, settings: RecipeSettings) -> Speech:
    """The parts of a dir that is laid out as import does it, with dict dirs from the spelling of their words."""
    spelling = _spelling(settings)
    text = if_made(raw / "sentences.txt")
    train = raw / "train"
    words: Settings = {"target_text": text, "arpa": settings.options.arpa}
    dict_dir = step("prepare", settings.data / "dict", "make-dict", train, **words, **spelling)
    # This one spells out dev and test: for phone error rates, and for the recogniser once those are taken.
    reference = step("prepare", settings.data / "reference_dict", "make-dict", raw, quiet=True, **spelling)
    return Speech(train, raw / "dev", raw / "test", dict_dir, text, reference_lexicon=reference / "lexicon.txt")


def _spelling(settings: RecipeSettings) -> Settings:
    return {"letters": settings.options.letters, "lexicon": settings.options.lexicon}
