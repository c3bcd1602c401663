"""Today's code accepts all that a release accepted, with the same defaults, but for breaks.py. It may accept more."""

import inspect
import os
import re
import runpy
import sys
from dataclasses import replace
from pathlib import Path

import lhotse
import pytest

from steps_py import on_the_fly
from steps_py.cli import load_command, main, run_command
from steps_py.libs.recipe.opening import open_recipe
from steps_py.libs.recipe.options import RecipeOptions
from steps_py.libs.recipe.presets import Circumstances, resolve
from tests.helpers import ROOT, run
from tests.release.breaks import CHANGED_DEFAULTS, REMOVED_OPTIONS, kept_options
from tests.release.stored import RELEASES, read_calls, shell
from utils_py.errors import TrisynthError
from utils_py.runtime.commandline import parse
from utils_py.runtime.options import specs

COMMANDS = [
    pytest.param(name, command | {"options": kept_options(name, command["options"])}, id=f"{release.name}-{name}")
    for release in RELEASES
    for name, command in release.interface["commands"].items()
]
RUN_SH_CALLS = [
    pytest.param(release, words, id=f"{release.name}-{number}")
    for release in RELEASES
    for number, words in enumerate(read_calls(release.path / "run_sh.txt"), 1)
]
# Values that an option of each type takes, unless it has choices.
EXAMPLES = {"bool": [True, False], "str": ["some,text"], "Path": ["some/path"]}
# Stands for the end of a range that has none.
UNBOUNDED = 10**6


def as_json(value):
    if isinstance(value, tuple):
        return [as_json(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def parsed(name, words):
    """The value of each option and argument of a command, after parsing these words."""
    cls = load_command(name).Args
    args = parse(cls, words)
    return {spec.name: as_json(spec.get(args)) for spec in specs(cls)}


def accepted_values(option):
    """The choices of an option, the ends of its range, or an example."""
    if option["choices"]:
        return option["choices"]
    if option["type"] not in ("int", "float"):
        return EXAMPLES[option["type"]]
    minimum = -UNBOUNDED if option["minimum"] is None else option["minimum"]
    maximum = UNBOUNDED if option["maximum"] is None else option["maximum"]
    if option["type"] == "int":
        return [int(minimum), int(maximum)]
    return [float(minimum), min(minimum + 0.25, maximum), float(maximum)]


def argument_words(command):
    """Each argument's name serves as its value."""
    return [argument["name"] for argument in command["arguments"]]


@pytest.mark.parametrize(("name", "command"), COMMANDS)
def test_arguments_keep_their_order_and_options_their_defaults(name, command):
    expected = {option_name: option["default"] for option_name, option in command["options"].items()}
    words = []
    for argument in command["arguments"]:
        given = [argument["name"], "another"] if argument["repeats"] else [argument["name"]]
        expected[argument["name"]] = given if argument["repeats"] else given[0]
        words += given
    values = parsed(name, words)
    if name in ("augment", "synthesise"):
        # Their dose is set from the corpus. test_dose.py shows that a small one still gets the release's.
        assert values["dose"] is None
        del expected["dose"]
    if name == "train":
        # It has to tell what was typed from what a work dir keeps, so its defaults are presets.
        settled = resolve(RecipeOptions(recordings=Path("recordings")), Circumstances()).options
        values |= {key: getattr(settled, key) for key in ("nj", "cmd", "seed", "seeds")}
    changed = CHANGED_DEFAULTS.get(name, ())
    assert [key for key in expected if values[key] != expected[key] and key not in changed] == []


@pytest.mark.parametrize(("unit", "order", "subwords"), [("phone", 2, False), ("word", 3, True)])
def test_make_lm_has_other_defaults_for_words_alone(unit, order, subwords):
    command = load_command("make-lm")
    args = command.resolve(parse(command.Args, [f"--unit={unit}", "data", "lang", "lm"]))
    assert (args.order, args.subwords) == (order, subwords)


def test_the_options_that_count_as_removed_are_gone():
    for name, removed in REMOVED_OPTIONS.items():
        options = on_the_fly.SpliceOptions if name == "SyntheticSpeech" else load_command(name).Args
        assert removed.isdisjoint(spec.name for spec in specs(options)), name


@pytest.mark.parametrize(("name", "command"), COMMANDS)
def test_options_take_the_values_that_they_took(name, command, tmp_path):
    arguments = argument_words(command)
    for option_name, option in command["options"].items():
        for value in accepted_values(option):
            text = str(value).lower() if isinstance(value, bool) else str(value)
            # Both of Kaldi's spellings. The later one wins, unless the option repeats.
            words = [f"--{option_name}", text, f"--{option_name.replace('-', '_')}={text}", *arguments]
            assert parsed(name, words)[option_name] == ([value, value] if option["repeats"] else value), words
        alone = True if option["type"] == "bool" else option["alone"]
        if alone is not None:
            assert parsed(name, [f"--{option_name}", *arguments])[option_name] == alone
    (tmp_path / "empty.conf").touch()
    assert parsed(name, ["--config", str(tmp_path / "empty.conf"), *arguments]) == parsed(name, arguments)


def test_the_changelog_has_an_upgrade_step_for_each_break():
    changelog = (ROOT / "CHANGELOG.md").read_text("utf-8")
    broken = set().union(*REMOVED_OPTIONS.values(), *CHANGED_DEFAULTS.values())
    assert {name.replace("_", "-") for name in broken} - set(re.findall(r"--([a-z-]+)", changelog)) == set()


class Replaced(Exception):
    """Stands in for os.execv, which does not return."""


@pytest.mark.parametrize(("name", "command"), [case for case in COMMANDS if case.values[1]["script"]])
def test_a_step_runs_by_its_path(name, command, monkeypatch, capsys):
    """A process for each script would take long, so the one that it would start runs here."""

    def execv(_program, words):
        raise Replaced(*words)

    script = ROOT / command["script"]
    assert os.access(script, os.X_OK)
    assert script.read_text("utf-8").startswith("#!")
    monkeypatch.setattr(os, "execv", execv)
    monkeypatch.setattr(sys, "argv", [str(script), "--help"])
    monkeypatch.setattr(sys, "path", [str(script.parent), *sys.path])
    with pytest.raises(Replaced) as replaced:
        runpy.run_path(str(script), run_name="__main__")
    run(*replaced.value.args[-2:])
    assert f"trisynth {name} " in capsys.readouterr().out


def test_init_gives_a_kaldi_recipe_the_scripts_of_the_release(release, tmp_path):
    run("init", tmp_path)
    scripts = [command["script"] for command in release.interface["commands"].values() if command["script"]]
    assert all(os.access(tmp_path / script, os.X_OK) for script in (*scripts, "local/run_trisynth.sh"))


def test_bad_input_raises_trisynth_error_or_exits_with_1(stored):
    with pytest.raises(TrisynthError):
        run_command("validate", ["data/absent"])
    with pytest.raises(TrisynthError):
        on_the_fly.SyntheticSpeech("data/absent", "data/lang", "exp/tri1")
    assert main(["validate", "data/absent"]) == 1


@pytest.mark.parametrize(("release", "words"), RUN_SH_CALLS)
def test_run_sh_takes_the_calls_that_it_took(stored, words):
    assert open_recipe(parse(RecipeOptions, words))


def test_run_sh_checks_its_options_in_a_call_that_does_no_work(tmp_path):
    done = shell(ROOT / "run.sh", "--stage=10", f"--work={tmp_path}", "--arms=nothing")
    assert done.returncode == 1
    assert "nothing" in done.stderr


def test_the_calls_of_run_sh_have_every_option_and_choice(release):
    values = {}
    for call in read_calls(release.path / "run_sh.txt"):
        words = [part for word in call for part in word.split("=")]
        for option, value in zip(words[::2], words[1::2], strict=True):
            values.setdefault(option[2:].replace("_", "-"), set()).update(re.split("[,+]", value))
    assert values.keys() == release.interface["run.sh"].keys()
    for name, option in release.interface["run.sh"].items():
        assert values[name] >= set(option["choices"]), name


def test_run_sh_keeps_its_defaults(release):
    """Without the demo, a default may be left out or spelt out. An empty one mostly stands for no value."""
    defaults = {name: option["default"] for name, option in release.interface["run.sh"].items() if name != "demo"}
    spelt = [f"--{name}={value.replace('$root', str(ROOT))}" for name, value in defaults.items() if value]
    left_out, given = (
        resolve(parse(RecipeOptions, ["--demo=false", *words]), Circumstances()) for words in ([], spelt)
    )
    assert replace(left_out, options=None) == replace(given, options=None)
    for spec in specs(RecipeOptions):
        # An option that is off may be None or false.
        assert (spec.get(left_out.options) or None) == (spec.get(given.options) or None), spec.name
        assert defaults.get(spec.name) != "" or spec.get(left_out.options) in (None, "", (), "none"), spec.name


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted({path for release in RELEASES for path in release.interface["recipes"]}))
def test_the_recipes_in_egs_start(script, tmp_path):
    done = shell(ROOT / script, "--stage=10", f"--corpus={tmp_path}", f"--work={tmp_path}/new")
    assert done.returncode == 0, done.stderr


def assert_accepts_the_same_calls(function, old_parameters, changed_defaults):
    parameters = dict(inspect.signature(function).parameters)
    positional = [name for name, parameter in parameters.items() if parameter.kind is parameter.POSITIONAL_OR_KEYWORD]
    old_positional = [old["name"] for old in old_parameters if old["kind"] == "POSITIONAL_OR_KEYWORD"]
    assert positional[: len(old_positional)] == old_positional

    for old in old_parameters:
        parameter = parameters.pop(old["name"])
        assert parameter.kind.name in (old["kind"], "POSITIONAL_OR_KEYWORD"), parameter
        if "default" in old and old["name"] not in changed_defaults:
            assert parameter.default == old["default"], parameter
    for added in parameters.values():
        assert added.default is not added.empty or added.kind in (added.VAR_POSITIONAL, added.VAR_KEYWORD), added


def test_on_the_fly_keeps_its_signatures(release):
    for name, old_parameters in release.interface["on_the_fly"]["signatures"].items():
        class_name, method = name.split(".")
        function = getattr(getattr(on_the_fly, class_name), method)
        assert_accepts_the_same_calls(function, old_parameters, CHANGED_DEFAULTS.get(class_name, ()))


def test_on_the_fly_keeps_its_splice_options_and_their_defaults(release, stored):
    def first_features(**options):
        speech = on_the_fly.SyntheticSpeech("data/train", "data/lang", "exp/tri1", **options)
        return next(speech.stream("name")).load_features().tolist()

    # The default warp is None, which is 0 for a corpus of one speaker.
    defaults = kept_options("SyntheticSpeech", release.interface["on_the_fly"]["splice_options"]) | {"warp": 0}
    assert first_features(**defaults) == first_features()
    assert first_features(**defaults | {"warp": 0.1}) != first_features()


def test_on_the_fly_makes_batches_from_stored_dirs(stored):
    speech = on_the_fly.SyntheticSpeech("data/spoken", "data/lang", "exp/spoken_ali", target_text="target.txt")
    real = lhotse.CutSet.from_file("exp/cuts/cuts.jsonl.gz")
    batch = next(iter(on_the_fly.SyntheticDataset(speech, real, synthetic_share=0.5, max_duration=10)))
    assert batch["inputs"].shape[2] == 13
    assert len(batch["supervisions"]["text"]) == len(batch["inputs"]) > 1
