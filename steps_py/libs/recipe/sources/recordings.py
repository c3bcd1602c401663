"""A folder of recordings with their transcripts, or a lhotse manifest."""

from __future__ import annotations

from steps_py.libs.experiment.steps import Settings, Target, step
from steps_py.libs.experiment.study import WordSources
from steps_py.libs.recipe.sources.protocol import Source, Speech, if_made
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
        data = self.settings.data
        assert options.recordings
        spelling: Settings = {"letters": options.letters, "lexicon": options.lexicon}
        folder = Target(options.recordings)
        raw = step(
            "prepare", self.raw, "import", folder, tier=options.tier, target_text=options.target_text, **spelling
        )
        text = if_made(raw / "sentences.txt")
        train = raw / "train"
        dict_dir = step("prepare", data / "dict", "make-dict", train, target_text=text, arpa=options.arpa, **spelling)
        # This one spells out dev and test: for phone error rates, and for the recogniser once those are taken.
        reference = step("prepare", data / "reference_dict", "make-dict", raw, quiet=True, **spelling) / "lexicon.txt"
        return Speech(
            train,
            raw / "dev",
            raw / "test",
            dict_dir,
            target_text=text,
            reference_lexicon=reference,
            untranscribed=if_made(raw / "untranscribed"),
            whole_text=WordSources(raw, if_made(raw / "all_sentences.txt") or text, reference, None),
        )
