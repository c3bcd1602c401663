"""Runs that aim at the same output take turns, and leave nothing beside it."""

import time
from concurrent.futures import ThreadPoolExecutor

from utils_py.runtime.outputs import claim
from utils_py.runtime.process import private_temporary_dir


def test_one_run_at_a_time_holds_an_output(tmp_path):
    events = []

    def hold(_):
        with claim(tmp_path / "out", "key"):
            events.append("in")
            time.sleep(0.02)
            events.append("out")

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(hold, range(8)))
    assert events == ["in", "out"] * 8 and not list(tmp_path.iterdir())


def test_a_private_dir_is_found_again_and_needs_no_home(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    cached = private_temporary_dir("work")
    assert cached == private_temporary_dir("work") == tmp_path / "cache/trisynth/work"
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    temporary = private_temporary_dir("work")
    assert temporary.parent == tmp_path and not (cached.stat().st_mode | temporary.stat().st_mode) & 0o077
