"""What people hand on names no path above the work dir, and holds no voice."""

import re
import shutil
from pathlib import Path

import kaldifst
import pytest
import soundfile

from steps_py.libs.drafting.formats import FORMATS, Content
from steps_py.libs.transcribing.transcript import Transcript
from tests.helpers import INPUTS, PLAIN, files_that_name, load_json, run, snapshot
from utils_py.io.fst import read_fst, write_fst


def test_a_recogniser_names_no_private_path_and_is_still_skipped_and_regenerated(plain, tmp_path, monkeypatch):
    work = plain.rename(tmp_path / "alice")
    monkeypatch.chdir(work)
    run("tune", "data/few", "data/lm", PLAIN[2], "exp/tuned")
    lm = Path(shutil.copytree("data/lm", tmp_path / "lm of alice"))
    (lm / "make.log").write_text(str(lm))
    grammar = read_fst(lm / "G.fst")
    grammar.input_symbols = kaldifst.SymbolTable.read_text(str(lm / "words.txt"))
    write_fst(lm / "G.fst", grammar)
    assert lm / "G.fst" in files_that_name("alice", lm)

    out = work / "exp/recogniser"
    command = ("make-recogniser", "--tuned=../alice/exp/tuned", work / PLAIN[0], "../lm of alice", PLAIN[2], out)
    run(*command)
    settings = load_json(out / "trisynth.json")["settings"]
    assert [settings[name] for name in ("data", "tuned", "lm")] == [PLAIN[0], "exp/tuned", "(outside the work dir)"]
    assert not files_that_name("alice", out) and not files_that_name(tmp_path.name, out)

    made, inode = snapshot(out), out.stat().st_ino
    run(*command)
    assert out.stat().st_ino == inode
    (out / "lm/G.fst").unlink()
    monkeypatch.chdir(tmp_path)
    run("regenerate", out)
    assert snapshot(out) == made

    run("report", work)
    page = (work / "exp/report.html").read_text("utf-8")
    assert "tuned=exp/tuned" in page and "of alice" not in page and tmp_path.name not in page


def test_a_reports_audio_lies_beside_it(in_made, tmp_path, fails):
    run("report", f"--out={tmp_path}/my page.html", in_made)
    page = (tmp_path / "my page.html").read_text("utf-8")
    clips = re.findall(r'<audio [^>]*src="my%20page_clips/([^"]+)"', page)
    assert len(clips) == page.count("<audio") >= 4 and "data:audio" not in page
    assert all(soundfile.info(tmp_path / "my page_clips" / name).duration > 0.1 for name in clips)
    assert f"data={INPUTS[0]}" in page and in_made.parent.name not in page

    (tmp_path / "other_clips").mkdir()
    (tmp_path / "other_clips/clip-1.wav").touch()
    assert "did not write it" in fails("report", f"--out={tmp_path}/other.html", in_made)


@pytest.mark.parametrize(
    ("out_dir", "link"),
    [("drafts", "./../../field/story.wav"), (".", "./../field/story.wav"), ("../..", "./story.wav")],
)
def test_an_elan_file_links_to_its_audio_without_the_users_name(tmp_path, monkeypatch, out_dir, link):
    (tmp_path / "alice/project").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "alice/project")
    eaf = FORMATS["eaf"].render(
        Content.of_draft(tmp_path / "alice/field/story.wav", Transcript([], 1)), Path(out_dir, "story.eaf")
    )
    assert f'RELATIVE_MEDIA_URL="{link}"' in eaf and "alice" not in eaf
