"""Seeded damage to text files and to bytes, for the differential tests and the fuzzer."""

_AWKWARD_FIELDS = (
    *("0", "1", "-1", "0.5", "1.0", "2", "12.0", "1e2", "nan", "x", "m", "A", "C"),
    *("<s>", "<eps>", "#0", "#1", "~x", "AH", "SIL", "AH_B", "é", "a\u00a0b"),
)
_AWKWARD_BYTES = (
    *(b"", b" ", b"\n", b"\n\n", b"\0", b"-1", b"0", b"nan", b"1e999", b"9" * 30, b'"', b"[", b"]", b"{", b","),
    *(b"\xff\xff\xff\x7f", b"\xff\xff\xff\xff", b"\0\0\0\x80", b"\0\0\0\x08", b"\0\0\xc0\x7f", b"null", b"[]"),
)


def mutate_lines(text, rng):
    """One edit of the kinds that people make to a table. Returns its name and the new text. `rng` is a Random."""
    lines = text.splitlines(keepends=True) or ["\n"]
    row = rng.randrange(len(lines))
    fields = lines[row].split() or [""]
    column = rng.randrange(len(fields))
    awkward = rng.choice(_AWKWARD_FIELDS)

    def line_of(fields, separator=" "):
        return [separator.join(fields) + "\n"]

    replacements = {
        "drop a line": [],
        "repeat a line": [lines[row]] * 2,
        "blank line": ["\n", lines[row]],
        "carriage return": [lines[row].replace("\n", "\r\n")],
        "tabs": line_of(fields, "\t"),
        "double spaces": line_of(fields, "  "),
        "trailing space": line_of([*fields, ""]),
        "no-break space": line_of(fields, "\u00a0"),
        "drop a field": line_of(fields[:column] + fields[column + 1 :]),
        f"add {awkward}": line_of([*fields, awkward]),
        f"set {awkward}": line_of([*fields[:column], awkward, *fields[column + 1 :]]),
        f"end with {awkward}": line_of([*fields[:-1], awkward]),
    }
    edits = {name: "".join(lines[:row] + new + lines[row + 1 :]) for name, new in replacements.items()}
    edits |= {"reverse": "".join(lines[::-1]), "empty": "", "no last newline": text.rstrip("\n")}
    return rng.choice(list(edits.items()))


def mutate_bytes(content, rng):
    """One to three overwrites, insertions, cuts or repeats."""
    for _ in range(rng.randint(1, 3)):
        start = rng.randint(0, len(content))
        new = rng.choice([rng.choice(_AWKWARD_BYTES), rng.randbytes(rng.randint(1, 4)), content[start : start + 40]])
        end = start + rng.choice([0, len(new), len(new), rng.randint(0, 8), len(content)])
        content = content[:start] + new + content[end:]
    return content
