import json
from pathlib import Path

import pytest

from tests.helpers import INPUTS, run
from tests.parsers import textgrid

SPOKEN = [(0, 0.2, "sil"), (0.2, 0.3, "a"), (0.3, 0.5, "b"), (0.5, 0.6, "a")]
# The same segments in each format, by the name of its file.
LABEL_FILES = [
    ("u.TextGrid", textgrid([(start, end, label.replace("sil", "")) for start, end, label in SPOKEN])),
    ("u.lab", "separator ;\n#\n" + "".join(f"{end} 125 {label.replace('sil', 'pau')}\n" for _, end, label in SPOKEN)),
    ("u.lab", "".join(f"{start * 1e7:.0f} {end * 1e7:.0f} {label} -3.5\n" for start, end, label in SPOKEN)),
    ("u.PHN", "".join(f"{start * 16000:.0f} {end * 16000:.0f} {label}\n" for start, end, label in SPOKEN)),
    ("u.txt", "".join(f"{start}\t{end}\t{label}\r\n" for start, end, label in SPOKEN)),
    (
        "a.mlf",
        '#!MLF!#\n"*/u.rec"\n'
        + "".join(f"{start * 1e7:.0f} {end * 1e7:.0f} {label}\n" for start, end, label in SPOKEN)
        + ".\n",
    ),
]


@pytest.fixture
def compare(capfd):
    """Runs the command, and returns the JSON that it prints."""

    def compare_files(*words):
        capfd.readouterr()
        run("compare-segments", "--json", *words)
        return json.loads(capfd.readouterr().out)

    return compare_files


@pytest.mark.parametrize(("name", "text"), LABEL_FILES)
def test_every_kind_of_file_gives_the_same_segments(tmp_path, compare, name, text):
    ctm = tmp_path / "a.ctm"
    lines = [f"s-{utt} 1 {start} {end - start} {label}_B\n" for utt in "uv" for start, end, label in SPOKEN]
    ctm.write_text("".join(lines))
    path = tmp_path / "labels" / name
    path.parent.mkdir()
    path.write_text(text)
    # A file that is named after its utterance can also be given by its dir.
    sources = [path, path.parent] if path.stem == "u" else [path]
    for source in sources:
        result = compare(source, ctm)
        assert result["correct"] == 4
        assert result["mean_error_seconds"] == 0
        assert result["skipped"] == {"no reference": 1}


def test_an_alignment_dir_equals_its_ctm(recipe, compare, fails):
    run("export-ctm", *INPUTS, "ctm")
    result = compare("--lang=data/lang", "ctm/phones.ctm", "exp/tri1_ali")
    assert result["correct"] == len(Path("ctm/phones.ctm").read_text().splitlines())
    assert result["within_20ms"] == 1
    run("compare-segments", "ctm/phones.ctm", "ctm/phones.ctm")

    Path("bad.lab").write_text("0 10 a\n30 20 b\n")
    assert "bad.lab: line 2" in fails("compare-segments", "bad.lab", "ctm/phones.ctm")
    Path("bad.lab").write_text("0 10 a\n")
    assert "no utterance in common" in fails("compare-segments", "bad.lab", "ctm/phones.ctm")
