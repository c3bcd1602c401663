"""Prints the interface of the checkout on PYTHONPATH as JSON. pin.py runs this in the recipe dir of the release."""

import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

from steps_py import cli, on_the_fly
from utils_py.runtime.options import specs

CHECKOUT = Path(cli.__file__).resolve().parents[1]


def describe_argument(spec):
    return {"name": spec.name, "type": spec.kind.__name__, "repeats": spec.repeats, "output": spec.role == "out"}


def describe_option(spec):
    return {
        "type": spec.kind.__name__,
        "repeats": spec.repeats,
        "default": spec.default,
        "choices": list(spec.choices),
        "minimum": spec.minimum,
        "maximum": spec.maximum,
        "alone": spec.alone,
    }


def describe_command(name):
    module = cli.load_command(name)
    script = Path(sys.modules[module.Args.__module__].__file__)
    fields = list(specs(module.Args))
    return {
        "script": None if name.startswith("local/") else script.relative_to(CHECKOUT).as_posix(),
        "arguments": [describe_argument(spec) for spec in fields if spec.positional],
        "options": {spec.name: describe_option(spec) for spec in fields if not spec.positional},
    }


def describe_run_sh():
    """The default and the choices of each option, from the `case` that checks them and the variable that it sets."""
    script = CHECKOUT / "run.sh"
    checks = (CHECKOUT / "local/options.sh").read_text()
    options = {}
    for names, pattern in re.findall(r"^ +(--[-\w |]+)\) valid=(\S+) ;;$", checks, re.MULTILINE):
        for variable in re.findall(r"--(\w+)", names):
            show = f'trap \'echo "${{{variable}-}}"\' EXIT; . "$0" --help'
            printed = subprocess.run(["bash", "-c", show, script], capture_output=True, text=True, check=True).stdout
            options[variable.replace("_", "-")] = {
                "default": printed.splitlines()[-1].replace(str(CHECKOUT), "$root"),
                "pattern": pattern.strip("'"),
                "choices": list(dict.fromkeys(re.findall(r"[a-z][a-z_-]+", pattern))),
            }
    return options


def describe_signature(function):
    parameters = []
    for parameter in inspect.signature(function).parameters.values():
        description = {"name": parameter.name, "kind": parameter.kind.name}
        if parameter.default is not parameter.empty:
            description["default"] = parameter.default
        parameters.append(description)
    return parameters


def describe_on_the_fly():
    signatures = {}
    for class_name in on_the_fly.__all__:
        cls = getattr(on_the_fly, class_name)
        for name, member in vars(cls).items():
            if inspect.isfunction(member) and (name.endswith("__") or not name.startswith("_")):
                signatures[f"{class_name}.{name}"] = describe_signature(member)
    splice_options = {spec.name: spec.default for spec in specs(on_the_fly.SpliceOptions)}
    return {"signatures": signatures, "splice_options": splice_options}


def main():
    recipes = sorted(path.parent.name for path in CHECKOUT.glob("egs/*/run.sh"))
    names = [name for group in cli.COMMANDS.values() for name in group] + [f"local/{name}" for name in recipes]
    interface = {
        "format": "trisynth-interface",
        "version": 1,
        "commands": {name: describe_command(name) for name in names},
        "run.sh": describe_run_sh(),
        "recipes": [f"egs/{name}/run.sh" for name in recipes],
        "results_columns": Path("exp/results.csv").read_text().splitlines()[0].split(","),
        "on_the_fly": describe_on_the_fly(),
    }
    print(json.dumps(interface, indent=1, default=str))


if __name__ == "__main__":
    main()
