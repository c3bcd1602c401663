"""The user's own data dirs and dict dir."""

from __future__ import annotations

from steps_py.libs.experiment.steps import Target, step
from steps_py.libs.experiment.study import WordSources
from steps_py.libs.recipe.sources.protocol import Source, Speech, given
from utils_py.errors import TrisynthError


class KaldiDirsSource(Source):
    def check(self) -> None:
        options = self.settings.options
        for name in ("train", "test", "dict", *(["dev"] if options.dev else [])):
            path = getattr(options, name)
            if not (path and path.is_dir()):
                place = f"{path}: " if path else ""
                raise TrisynthError(f"{place}expected a dir as --{name}. --train, --test and --dict go together.")

    def speech(self) -> Speech:
        options = self.settings.options
        assert options.dict
        text = given(options.target_text)
        whole_text = None
        if options.dev:
            train, dev = self._copy("train", "train"), self._copy("dev", "dev")
        else:
            whole_text = WordSources(self._copy("train", "all"), text, None, None)
            dev = step("prepare", self.raw / "dev", "hold-out", whole_text.transcripts, Target(self.raw / "train"))
            train = dev.twin(self.raw / "train")
        test = self._copy("test", "test")
        return Speech(train, dev, test, Target(options.dict), text, given(options.lexicon), whole_text=whole_text)

    def _copy(self, part: str, name: str) -> Target:
        options = self.settings.options
        source = Target(getattr(options, part))
        return step("prepare", self.raw / name, "copy-data", source, feat_config=options.feat_config)
