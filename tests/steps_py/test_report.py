import os
import shutil
from pathlib import Path

import pytest

from tests.helpers import INPUTS, PSEUDO, edit, run

# A word that would load an image and run a script if the report did not escape it.
HOSTILE = "<img/src=x/onerror=document.title='run'>"


@pytest.fixture
def browser():
    driver = shutil.which("chromedriver")
    if not driver:
        pytest.skip("chromedriver is not on PATH")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.add_argument("--headless=new")
    options.add_argument("--disable-dev-shm-usage")
    if os.getuid() == 0:
        # Chromium refuses to start its sandbox as root.
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chromium:
        yield chromium


@pytest.mark.slow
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

    def evaluate(expression):
        return browser.execute_script(f"return {expression}")

    assert "made no clear difference to the GMM" in evaluate("document.getElementById('verdict').innerText")
    for section in ("results", "coverage", "trajectories", "spectrograms", "pseudo"):
        assert evaluate(f"document.querySelectorAll('#{section} svg text').length") > 5
    assert HOSTILE in evaluate("document.body.innerText")
    assert not evaluate("document.images.length")
    assert not evaluate("performance.getEntriesByType('resource').length")
    seconds = browser.execute_async_script(
        "Promise.all([...document.querySelectorAll('audio')].map(a => a.readyState ? a.duration :"
        " new Promise(done => a.onloadedmetadata = () => done(a.duration)))).then(arguments[0])"
    )
    assert len(seconds) >= 4
    assert min(seconds) > 0.1
    for width in (1300, 360):
        metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        assert evaluate("document.documentElement.scrollWidth") <= width


def test_a_report_outlives_deleted_archives_and_replaces_only_a_report(recipe, fails):
    assert "nothing that trisynth made" in fails("report", ".")
    run("synthesise", "--dose=1", *INPUTS, "data/syn")
    Path("data/syn/feats.ark").unlink()
    run("report", ".")
    page = Path("exp/report.html").read_text("utf-8")
    assert "This cannot be shown" in page and str(recipe) not in page
    assert "did not write it" in fails("report", "--out=data/train/text", ".")
