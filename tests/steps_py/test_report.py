import os
import shutil
from pathlib import Path

import pytest

from steps_py.libs.report.errors import verdict
from tests.helpers import INPUTS, PSEUDO, edit, run

HOSTILE = "<img/src=x/onerror=document.title='run'>"


@pytest.fixture
def browser():
    if not (driver := shutil.which("chromedriver")):
        pytest.skip("chromedriver is not on PATH")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    # Chromium refuses to start its sandbox as root.
    for flag in ["--headless=new", "--disable-dev-shm-usage", *["--no-sandbox"] * (os.getuid() == 0)]:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chromium:
        yield chromium


def test_the_report_in_a_browser(recipe, browser):
    for name in ("text", "../lang/words.txt", "../lang/phones/align_lexicon.txt"):
        edit(f"data/train/{name}", "the ", f"{HOSTILE} ")
    Path("data/train/text").write_text(Path("data/train/text").read_text().replace("\n", f" {HOSTILE}\n"))
    run(*PSEUDO, "data/pseudo")
    run("synthesise", "--dose=3", "--out-ali=exp/syn_ali", *INPUTS, "data/syn")
    run("make-lm", *INPUTS[:2], "data/lm")
    for arm in ("baseline", "synthetic"):
        run("score", f"--arm={arm}", "data/train", "data/train", "data/lm", INPUTS[2], f"exp/score/{arm}")
    run("results", "--csv=exp/results.csv", "exp/score/baseline", "exp/score/synthetic")
    run("report", ".")
    browser.get(Path("exp/report.html").absolute().as_uri())
    ask = lambda expression: browser.execute_script(f"return {expression}")
    assert "made no clear difference to the GMM" in ask("document.getElementById('verdict').innerText")
    for section in ("results", "coverage", "trajectories", "spectrograms", "pseudo"):
        assert ask(f"document.querySelectorAll('#{section} svg text').length") > 5
    assert HOSTILE in ask("document.body.innerText") and not ask("document.images.length")
    assert not ask("performance.getEntriesByType('resource').length")
    seconds = browser.execute_async_script(
        "Promise.all([...document.querySelectorAll('audio')].map(a => a.readyState ? a.duration :"
        " new Promise(done => a.onloadedmetadata = () => done(a.duration)))).then(arguments[0])"
    )
    assert len(seconds) >= 4 and min(seconds) > 0.1
    for width in (1300, 360):
        metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        assert ask("document.documentElement.scrollWidth") <= width


def test_the_verdict_follows_the_arm_that_dev_prefers():
    def row(model, arm, dev, low="", high=""):
        return {"model": model, "arm": arm, "dev_per": dev, "gain": low and "5", "gain_low": low, "gain_high": high}

    rows = [
        row("ctc", "baseline", "20"),
        row("ctc", "synthetic", "19", "-1", "9"),
        row("ctc", "pseudo", "30", "1", "9"),
    ]
    assert "no clear difference to the CTC model" in verdict(rows)
    assert "lowered the CTC model's phone errors by 5.0%" in verdict(rows[::2])
    assert "no verdict" in verdict(rows[:1])


def test_a_report_outlives_deleted_archives_and_replaces_only_a_report(recipe, fails):
    assert "nothing that trisynth made" in fails("report", ".")
    run("synthesise", "--dose=1", *INPUTS, "data/syn")
    Path("data/syn/feats.ark").unlink()
    run("report", ".")
    assert "This cannot be shown" in Path("exp/report.html").read_text("utf-8")
    assert "did not write it" in fails("report", "--out=data/train/text", ".")
