"""Option files, such as mfcc.conf and splice_opts."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from utils_py.io.textfile import bad_line, read_lines
from utils_py.runtime.options import convert, unknown_option

# Kaldi cuts a line at its first #. So do we, unless that stands within a path: after a slash in the same word.
_COMMENT = re.compile(r"(^|\s)#.*|#\s.*|(?P<kept>(?:^|\s)[^\s/#]*)#.*")
# One option of a line: it runs up to the next " --" that is not within quotes.
_ONE_OPTION = re.compile(r"""(?:"[^"]*"|'[^']*'|[^\s"']+|\S|\s(?!\s|--)|\s+(?=[^\s-]))+""")
_NAME_AND_VALUE = re.compile(r"--([\w-]+)(?:(?:\s*=\s*|\s+)(.*))?")


class TypedOption(NamedTuple):
    """An option as somebody typed it."""

    name: str
    text: str
    # The file and the line, to start an error message. Empty for the command line.
    where: str = ""


def read_option_file(path: Path) -> list[TypedOption]:
    """Each --name=value of a file. A line may hold several, as in splice_opts."""
    options = []
    for number, line in read_lines(path):
        # An encoder's projection is a line of megabytes.
        uncommented = _COMMENT.sub(r"\g<kept>", line) if "#" in line else line
        for item in _ONE_OPTION.findall(uncommented.strip()):
            match = _NAME_AND_VALUE.fullmatch(item.strip())
            if not match:
                raise bad_line(path, number, line, "--name=value")
            name = match[1].replace("_", "-").lower()
            text = "true" if match[2] is None else _unquoted(match[2])
            options.append(TypedOption(name, text, f"{path}: line {number}: "))
    return options


def _unquoted(text: str) -> str:
    is_quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "'\""
    return text[1:-1] if is_quoted else text


def read_known_options(path: Path, defaults: Mapping[str, Any]) -> dict[str, Any]:
    """`defaults`, overridden by the file at `path`. Each value takes the type of its default."""
    values = dict(defaults)
    for name, text, where in read_option_file(path):
        if name not in defaults:
            raise unknown_option(name, list(defaults), where)
        values[name] = convert(text, type(defaults[name]), f"{where}--{name}")
    return values
