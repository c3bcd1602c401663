"""What a conventional system would put in the place of an unseen triphone: the monophone, or a tree's tied states.

Both predict the `parts` of each target from the training examples, as (targets, PARTS, bands).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from steps_py.libs.experiment.diagnostic_examples import Example
from steps_py.libs.formant.tokens import PARTS
from steps_py.libs.hmm.clustering import ContextStats, context_tree, phone_questions
from steps_py.libs.numeric.moments import group_means, group_sums
from utils_py.ali.aligned import AlignedCorpus
from utils_py.feat.frontend import mel_cosines
from utils_py.lang.prepare import SPEECH_HMM
from utils_py.lang.topology import Topology
from utils_py.model.tree import Tree

# Each third of a phone is a state.
STATES = 3
_TREE_CEPSTRA = 13


def predict_by_monophone(training: Sequence[Example], targets: Sequence[Example]) -> np.ndarray:
    """The mean of each target's phone, in any context."""
    means = {}
    for phone in {target.phone for target in targets}:
        means[phone] = np.mean([example.parts for example in training if example.phone == phone], axis=0)
    return np.array([means[target.phone] for target in targets])


def predict_by_tree(
    training: Sequence[Example], targets: Sequence[Example], corpus: AlignedCorpus, leaves: int
) -> np.ndarray:
    """The means of each target's tied states, in a decision tree of up to `leaves` that has not seen the targets."""
    numbers = {phone: number for number, phone in enumerate(["", *sorted(corpus.stats.counts)])}

    def window(example: Example) -> list[int]:
        return [numbers[phone] for phone in example.triphone]

    # From here on, a row is one state of one example. Its event is its triphone and its pdf class.
    windows = np.repeat([window(example) for example in training], STATES, axis=0)
    pdf_classes = np.tile(range(STATES), len(training))
    events, event_of_row = np.unique(np.column_stack([windows, pdf_classes]), axis=0, return_inverse=True)
    event_of_row = event_of_row.ravel()
    spectra = np.array([example.parts for example in training]).reshape(len(windows), PARTS // STATES, -1)
    frame_counts = np.repeat([example.length / STATES for example in training], STATES)

    cepstra = spectra @ mel_cosines(corpus.config)[:, :_TREE_CEPSTRA]
    moments = np.column_stack([cepstra.mean(axis=1), (cepstra**2).mean(axis=1), np.ones(len(cepstra))])
    event_stats = group_sums(moments * frame_counts[:, None], event_of_row, len(events))
    tree = _build_tree(ContextStats(events, event_stats, 1), range(1, len(numbers)), leaves)

    pdf_of_event = np.array([tree.pdf(event[:-1], event[-1]) for event in events.tolist()])
    pdf_means = group_means(spectra.reshape(len(spectra), -1), pdf_of_event[event_of_row], tree.num_pdfs)
    target_pdfs = np.array([tree.pdf(window(target), state) for target in targets for state in range(STATES)])
    return pdf_means[target_pdfs].reshape(len(targets), PARTS, -1)


def _build_tree(stats: ContextStats, phones: Sequence[int], leaves: int) -> Tree:
    """A tree with a root for each state of each phone, and questions that are clustered from the statistics."""
    phone_sets = [[phone] for phone in phones]
    topology = Topology(dict.fromkeys(phones, SPEECH_HMM))
    # As the lines "not-shared split" of Kaldi's roots file.
    roots = [(False, True, phone_set) for phone_set in phone_sets]
    questions = dict.fromkeys(range(stats.width), phone_questions(stats, phone_sets))
    tree, _ = context_tree(stats, topology, roots, questions, leaves)
    return tree
