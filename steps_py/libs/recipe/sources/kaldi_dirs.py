"""The user's own data dirs, with their dict dir or lang dir."""

from __future__ import annotations

from steps_py.libs.experiment.steps import Target, step
from steps_py.libs.experiment.study import WordSources
from steps_py.libs.recipe.sources.protocol import Source, Speech, given
from utils_py.errors import TrisynthError


class KaldiDirsSource(Source):
    def check(self, reads_speech: bool) -> None:
        options = self.settings.options
        for name in ("train", "test", "lang" if options.lang else "dict", *(["dev"] if options.dev else [])):
            path = getattr(options, name)
            if not path or (reads_speech and not path.is_dir()):
                place = f"{path}: " if path else ""
                raise TrisynthError(
                    f"{place}expected a dir as --{name}. --train, --test and either --dict or --lang go together."
                )

    def speech(self) -> Speech:
        options = self.settings.options
        text = given(options.target_text)
        whole_text = None
        if options.dev:
            train, dev = self._copy("train", "train"), self._copy("dev", "dev")
        else:
            whole_text = WordSources(self._copy("train", "all"), text, None, None)
            dev = step("prepare", self.raw / "dev", "hold-out", whole_text.transcripts, Target(self.raw / "train"))
            train = dev.twin(self.raw / "train")
        test = self._copy("test", "test")
        return Speech(train, dev, test, given(options.dict), text, given(options.lexicon), whole_text=whole_text)

    def _copy(self, part: str, name: str) -> Target:
        options = self.settings.options
        source = Target(getattr(options, part))
        return step("prepare", self.raw / name, "copy-data", source, feat_config=options.feat_config)
