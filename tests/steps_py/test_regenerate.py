"""What an upgrade, or an input in another place, means for a finished dir: to its step and to `regenerate`."""

import json
import shutil
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.helpers import load_json, run
from utils_py import __version__
from utils_py.runtime.options import argument, option


@dataclass(frozen=True)
class Args:
    out_dir: Path = argument("dir to write", "out")
    out_twin: Path | None = option(None, "another dir to write", "out")
    greeting: str | None = option(None, "what to write; else hello")
    words: Path | None = option(None, "a file or a folder", "file")
    names: Path | None = option(None, "another one", "file")
    model: Path | None = option(None, "a model dir", "model")


class Greet:
    """A command that counts its builds. Changing `ending` changes its bytes, as other code would."""

    def __init__(self):
        self.builds = 0
        self.ending = "."

    def resolve(self, args):
        return replace(args, greeting=args.greeting or "hello")

    def build(self, args, outputs):
        self.builds += 1
        for output in outputs.values():
            (output.staging / "text").write_text(args.greeting + self.ending)


@pytest.fixture
def greet(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = Greet()
    module = SimpleNamespace(__doc__="", Args=Args, build=command.build, resolve=command.resolve)
    monkeypatch.setitem(sys.modules, "local.greet", module)
    return command


def as_made_by(version, *dirs, without=(), **settings):
    """Change the records to what another release would have written."""
    for directory in dirs:
        record = load_json(f"{directory}/trisynth.json")
        kept = {name: value for name, value in record["settings"].items() if name not in without}
        record |= {"trisynth": version, "settings": kept | settings}
        Path(directory, "trisynth.json").write_text(json.dumps(record))


def write(path, text="one"):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


def text_of(directory):
    return Path(directory, "text").read_text()


@pytest.mark.parametrize("version", ["0.1.0", "10.0.0"])
def test_another_release_alone_leaves_a_dir_current(greet, version):
    run("local/greet", "out")
    as_made_by(version, "out")
    run("local/greet", "out")
    assert greet.builds == 1


def test_an_option_that_a_record_lacks_has_its_settled_default(greet):
    run("local/greet", "out")
    as_made_by("0.1.0", "out", without=["greeting"])
    run("local/greet", "out")
    run("local/greet", "--greeting=hello", "out")
    assert greet.builds == 1
    Path("out/text").unlink()
    run("regenerate", "out")
    assert text_of("out") == "hello."
    run("local/greet", "--greeting=hi", "out")
    assert text_of("out") == "hi."


def test_leaving_out_an_option_or_adding_one_is_a_change(greet):
    write("words.txt")
    for options in (["--greeting=hi"], [], ["--words=words.txt"], []):
        run("local/greet", *options, "out")
    assert greet.builds == 4


def test_a_removed_option_is_dropped_and_only_regenerate_names_it(greet, capfd):
    run("local/greet", "out")
    as_made_by("0.1.0", "out", shout=False)
    run("local/greet", "out")
    assert greet.builds == 1
    assert "shout" not in capfd.readouterr().err
    run("regenerate", "out")
    assert "has no --shout=false" in capfd.readouterr().err


def test_an_option_of_a_later_release_is_not_dropped(greet, fails):
    run("local/greet", "out")
    as_made_by("0.10.0", "out", shout=True)
    assert "Use trisynth 0.10.0 or later" in fails("regenerate", "out")
    run("local/greet", "out")
    assert greet.builds == 2


@pytest.mark.parametrize("name", ["lists/words.txt", "lists"])
def test_a_plain_input_may_lie_anywhere(greet, tmp_path, name):
    write("checkout/lists/words.txt")
    run("local/greet", f"--words={tmp_path}/checkout/{name}", "out")
    shutil.move("checkout", "wheel")
    run("local/greet", f"--words=wheel/{name}", "out")
    assert greet.builds == 1
    write("wheel/lists/words.txt", "two")
    run("local/greet", f"--words=wheel/{name}", "out")
    assert greet.builds == 2


@pytest.mark.parametrize(
    ("files", "before", "after"),
    [
        ({"mfcc.conf": "", "fbank.conf": ""}, "--words=mfcc.conf", "--words=fbank.conf"),
        ({"a/x": "one", "b/x": "two"}, "--words=a/x --names=b/x", "--words=b/x --names=a/x"),
        ({"a/in/x": "", "b/in/y": ""}, "--words=a/in", "--words=b/in"),
        ({"a/in/x": "", "a/in/y": "", "b/in/x": ""}, "--words=a/in", "--words=b/in"),
        ({"a/cuts.jsonl": "", "b/cuts.jsonl": ""}, "--words=a/cuts.jsonl", "--words=b/cuts.jsonl"),
    ],
    ids=["another name", "swapped", "another name within", "a file less", "a manifest"],
)
def test_the_same_bytes_are_not_always_the_same_input(greet, files, before, after):
    for name, text in files.items():
        write(name, text)
    run("local/greet", *before.split(), "out")
    run("local/greet", *after.split(), "out")
    assert greet.builds == 2


def test_absolute_paths_are_the_same_from_any_working_dir(greet, tmp_path, monkeypatch):
    write("exp/tri/final.mdl")
    Path("elsewhere").mkdir()
    for out, working_dirs in (("first", (".", "elsewhere")), ("second", ("elsewhere", "."))):
        for working_dir in working_dirs:
            monkeypatch.chdir(tmp_path / working_dir)
            run("local/greet", f"--model={tmp_path}/exp/tri", tmp_path / out)
    assert greet.builds == 2


@pytest.fixture
def upgraded(greet):
    """The dirs out and twin, from a release whose code gave other bytes."""
    run("local/greet", "--out-twin=twin", "out")
    as_made_by("0.1.0", "out", "twin")
    greet.ending = "!"
    return greet


def test_an_intact_dir_of_another_release_is_replaced_only_with_force(upgraded, fails, capfd):
    assert "was made by trisynth 0.1.0" in fails("regenerate", "out")
    assert (text_of("out"), text_of("twin")) == ("hello.", "hello.")
    run("regenerate", "--force", "out")
    assert (text_of("out"), text_of("twin")) == ("hello!", "hello!")
    assert "out and twin: rebuilt, but not identical" in capfd.readouterr().err
    assert load_json("twin/trisynth.json")["trisynth"] == __version__
    run("regenerate", "--check", "twin")
    builds = upgraded.builds
    run("local/greet", "--out-twin=twin", "out")
    assert upgraded.builds == builds


@pytest.mark.parametrize("damaged", ["out", "twin"])
def test_a_damaged_dir_comes_back_with_its_twin(upgraded, capfd, damaged):
    Path(damaged, "text").unlink()
    run("regenerate", "out")
    assert "trisynth 0.1.0 made it, and text, twin/text came out differently" in capfd.readouterr().err
    assert (text_of("out"), text_of("twin")) == ("hello!", "hello!")
    assert load_json("out/.backup/trisynth.json")["trisynth"] == "0.1.0"
    run("regenerate", "--check", "twin")


def test_a_copy_does_not_touch_the_twin_of_its_original(upgraded):
    shutil.copytree("out", "copy")
    run("regenerate", "--force", "copy")
    assert (text_of("copy"), text_of("out"), text_of("twin")) == ("hello!", "hello.", "hello.")


def test_a_twin_that_another_run_has_replaced_is_left_alone(upgraded):
    run("local/greet", "--out-twin=twin", "--greeting=hi", "other")
    run("regenerate", "--force", "out")
    assert text_of("twin") == "hi!"


def test_other_bytes_from_the_same_release_are_kept_only_with_force(greet, fails):
    run("local/greet", "out")
    Path("out/text").unlink()
    greet.ending = "!"
    assert "the versions are the same" in fails("regenerate", "out")
    assert not Path("out/text").exists()
