"""Collects the command lines in a release's docs, recipes and docstrings, for the documented.txt of its pin."""

import re
import shlex
from collections.abc import Iterator
from pathlib import Path
from string import Template

PAGES = ("README.md", "docs/*.md", "egs/*/RESULTS.md", "egs/*/run.sh", "steps_py/*.py")
# A line of code or an example in a comment, after any variables that it sets.
CODE = re.compile(
    r"^(?:#  )? *(?:[A-Z_]+=\S+ )*((?:trisynth |steps_py/\w+\.py |python -m local\.|\S*run\.sh\b).*)", re.M
)
INLINE = re.compile(r"`([^`\n]+)`")
ASSIGNMENT = re.compile(r"""^ *([a-z_]+)=("[^"]*"|\S+)$""", re.M)
# Where a call ends.
END = re.compile(r' (?:[|>;]|2>|&&|\.\.\.|"\$@")')


def documented_lines(checkout: Path, interface: dict) -> list[str]:
    """Each line once, under the first page that has it. A line that is only options has no command before them."""
    lines: list[str] = []
    for page in (path for pattern in PAGES for path in sorted(checkout.glob(pattern))):
        found = dict.fromkeys(map(shlex.join, _calls(page, interface)))
        if new := [line for line in found if line not in lines]:
            lines += [f"# {page.relative_to(checkout)}", *new]
    return lines


def _calls(page: Path, interface: dict) -> Iterator[list[str]]:
    text = re.sub(r" *\\\n *", " ", page.read_text("utf-8"))
    text = text.replace('exec "$here/../../run.sh"', "run.sh")
    variables = {name: value.strip('"') for name, value in ASSIGNMENT.findall(text)} | {"here": page.parent.name}
    # A line of prose may start with the product's name.
    code = text if page.suffix != ".md" else "\n".join(re.findall(r"^```\w*$(?s:.*?)^```$|^    .*", text, re.M))
    for line in CODE.findall(code):
        if not line.endswith((".", ",")) or line.endswith(" ."):
            yield from _call(Template(line).safe_substitute(variables), interface, is_whole=True)
    if page.suffix == ".md":
        for span in INLINE.findall(text):
            if re.search(r"(^| )--\w", span):
                yield from _call(span, interface, is_whole=False)


def _call(line: str, interface: dict, is_whole: bool) -> Iterator[list[str]]:
    """The words of a call of the release, with the command's name or the script's path first; or nothing.

    A sentence gives only a part of a call. Words in capitals stand for the values and arguments that it leaves out.
    """
    call = END.split(line)[0].removeprefix("trisynth ").replace("python -m local.", "local/")
    words = shlex.split(call, comments=True)
    commands = interface["commands"]
    by_script = {command["script"]: name for name, command in commands.items()}
    name = by_script.get(words[0], words[0]).removeprefix("./")
    if name.startswith("--"):
        options = {option for command in commands.values() for option in command["options"]} | set(interface["run.sh"])
        if name[2:].partition("=")[0] in options:
            yield words
    elif name == "run.sh" or name in interface["recipes"]:
        yield [name, *_with_values(words[1:], interface["run.sh"])]
    elif is_whole and (name in commands or name.startswith("local/")):
        yield [name, *words[1:]]
    elif name in commands:
        arguments = [argument["name"].upper() for argument in commands[name]["arguments"]]
        yield [name, *_with_values(words[1:], commands[name]["options"]), *arguments]


def _with_values(words: list[str], options: dict) -> list[str]:
    completed = []
    for word, following in zip(words, [*words[1:], "--"], strict=False):
        option = options.get(word[2:]) if word.startswith("--") else None
        needs_value = option and option.get("type") != "bool" and not option.get("alone")
        completed += [word, "VALUE"] if needs_value and following.startswith("--") else [word]
    return completed
