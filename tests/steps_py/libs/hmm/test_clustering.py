"""Building trees, against a planted answer."""

from itertools import product

import numpy as np

from steps_py.libs.hmm.clustering import ContextStats, context_tree
from utils_py.model.gmm import quadratic_terms


def test_the_tree_finds_a_planted_context_effect(lang):
    rng = np.random.default_rng(0)
    neighbours = [11, 12, 13, 14]
    events = np.array(list(product(neighbours, [11], neighbours, range(3))))  # (events, 4): left, phone, right, state
    # Only the first state differs, and only after phones 13 and 14.
    means = np.where((events[:, 0] >= 13) & (events[:, 3] == 0), 8.0, 0.0)
    stats = np.array([quadratic_terms(rng.normal(mean, size=(100, 2))).sum(axis=0) for mean in means])
    phone_sets = [frozenset(members) for members in ([11], [11, 13], [13, 14])]
    questions = dict.fromkeys(range(3), phone_sets)
    roots = [(True, True, [11])]

    tree, _ = context_tree(ContextStats(events, stats, centre=1), lang.topology, roots, questions, leaves=9)

    pdfs = [tree.pdf(event[:3], event[3]) for event in events]
    assert len(set(pdfs)) == 2
    assert len(set(zip(pdfs, means, strict=True))) == 2
