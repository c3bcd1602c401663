"""add-garbage and remove-garbage, and the plan that augment makes between them."""

from collections import Counter
from pathlib import Path

import numpy as np

from tests.helpers import PLAIN, QUICK, claimed_triphones, error_rate, rows, run
from utils_py.ali.timed import read_ctm
from utils_py.lang.langdir import Lang
from utils_py.model.modeldir import GmmHmm


def test_garbage_carries_exactly_the_wanted_triphones_and_leaves_the_model(plain, fails):
    run("add-garbage", "data/plain", "garbage")
    run("export-ctm", *PLAIN, "ctm")
    run("augment", "--unseen=2", "--rare=0", "--audio=false", "data/train", "garbage", "ctm/phones.ctm", "aug")
    lang = Lang.read(Path("garbage"))
    examples = Counter()
    for name, track in read_ctm(Path("aug/phones.ctm")).items():
        if name.startswith("syn"):
            phones = [interval.label for interval in track.intervals]
            words = iter(rows("aug/text")[name].split())
            for position, phone in enumerate(phones):
                if phone != "SIL" and not next(words).endswith("_G>"):
                    examples[tuple(phones[position - 1 : position + 2])] += 1
    assert examples == dict.fromkeys(claimed_triphones("aug"), 2)
    assert len(examples) > 20

    run("train-mono", "--gaussians=300", "--iterations=15", "data/train", "garbage", "mono")
    run("align", "aug", "garbage", "mono", "ali")
    run("train-tri", *QUICK, "--pool", "--features=semitied", "aug", "garbage", "ali", "with")
    run("remove-garbage", "data/plain", "garbage", "with", "without")
    before = GmmHmm.read(Path("with"), lang)
    after = GmmHmm.read(Path("without"), Lang.read(Path("data/plain")))
    left, centre, right = (lang.phones[name] for name in next(iter(examples)))
    assert before.tree.pdf((lang.garbage[left], centre, right), 0) == before.tree.pdf((left, centre, right), 0)
    means = [model.gmms.pdfs[model.tree.pdf((left, centre, right), 1)].means for model in (before, after)]
    assert np.allclose(*means)
    assert after.tree.num_pdfs == before.tree.num_pdfs - 1
    assert error_rate("without") < 30
    assert "--position-dependent-phones false" in fails("add-garbage", "data/lang", "bad")
    assert "already has" in fails("add-garbage", "garbage", "bad")
    assert "is not what add-garbage makes" in fails("remove-garbage", "data/lang", "garbage", "with", "bad")
