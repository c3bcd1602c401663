import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import INPUTS, PSEUDO, edit, run
from utils_py.data.audio import utterance_audio
from utils_py.data.datadir import DataDir

# A word that would load an image and run a script if the report did not escape it.
HOSTILE = "<img/src=x/onerror=document.title='run'>"


@pytest.fixture
def browser():
    driver = shutil.which("chromedriver")
    if not driver:
        pytest.skip("chromedriver is not on PATH")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    options.add_argument("--headless=new")
    options.add_argument("--disable-dev-shm-usage")
    if os.getuid() == 0:
        # Chromium refuses to start its sandbox as root.
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chromium:
        yield chromium


def wait_until(browser, expression):
    from selenium.webdriver.support.wait import WebDriverWait

    WebDriverWait(browser, 60, 0.05).until(lambda _: browser.execute_script(f"return {expression}"))


def wait_for_examples(browser):
    wait_until(browser, "document.querySelectorAll('.examples h3').length == 2")


def type_in(browser, typed):
    browser.execute_script(
        "const box = document.querySelector('#look-up input'); box.value = arguments[0]; box.oninput()", typed
    )


def assert_terms_can_be_looked_up(browser):
    """What the page plays for a triphone is the audio of the utterance and the time that it names."""
    type_in(browser, "p_B-l+iy")
    wait_for_examples(browser)
    columns = browser.find_elements("css selector", ".examples > div")
    for column, name in zip(columns, ("data/train", "data/syn"), strict=True):
        figure = column.find_element("css selector", "figure")
        assert [phone.text for phone in figure.find_elements("css selector", ".phone")] == ["P", "L", "IY"]
        utterance, _, seconds, _ = figure.find_element("css selector", "summary").text.split()
        played = browser.execute_async_script(
            "const [index, done] = [await load(box.dataset.index), arguments[1]], column = index.columns[arguments[0]];"
            "done([...(await openExample(column, column.examples[index.terms.indexOf('P L IY')][0])).samples])",
            columns.index(column),
        )
        (audio,) = utterance_audio(DataDir.read(Path(name)), [utterance])
        # A frame stands for the 160 samples in the middle of its window of 400.
        start = round(float(seconds) * 100) * 160 + 120
        assert np.corrcoef(played, audio.samples[start : start + len(played), 0])[0, 1] > 0.999
    assert "allison-" in columns[1].find_element("css selector", "table").get_attribute("textContent")

    type_in(browser, "constructor")
    wait_until(browser, "document.querySelector('.message').innerText.startsWith('Neither')")
    type_in(browser, HOSTILE[:4])
    browser.find_element("css selector", ".suggestions button").click()
    wait_for_examples(browser)
    assert not browser.execute_script("return document.images.length") and browser.title != "run"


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
    wait_for_examples(browser)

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
    assert_terms_can_be_looked_up(browser)
    for width in (1300, 360):
        metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        assert evaluate("document.documentElement.scrollWidth") <= width
    assert not browser.get_log("browser")

    shutil.rmtree("exp/report_clips")
    browser.refresh()
    wait_until(browser, "document.querySelector('.message').innerText.includes('has to lie beside')")


def test_a_report_outlives_deleted_archives_and_replaces_only_a_report(recipe, fails):
    assert "nothing that trisynth made" in fails("report", ".")
    run("subset", "--minutes=0.1", "data/train", "data/few")
    assert "has no synthetic speech" in fails("report", "data/few")
    run("synthesise", "--dose=1", *INPUTS, "data/syn")
    Path("data/syn/feats.ark").unlink()
    run("report", recipe / "data/syn")
    page = Path("data/syn_report.html").read_text("utf-8")
    assert "The synthetic speech of data/syn." in page and "data/few" not in page and str(recipe) not in page
    run("report", ".")
    page = Path("exp/report.html").read_text("utf-8")
    assert "This cannot be shown" in page and str(recipe) not in page
    assert "did not write it" in fails("report", "--out=data/train/text", ".")
