"""Runs that aim at the same output take turns, and leave nothing beside it."""

import time
from concurrent.futures import ThreadPoolExecutor

from utils_py.runtime.outputs import claim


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
