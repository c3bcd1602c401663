import numpy as np
import pytest

from steps_py.cli import run_command
from steps_py.libs.experiment.papers import formant
from steps_py.libs.formant.techniques import TECHNIQUES
from tests.helpers import rows, sheet, write_rows
from tests.steps_py.libs.experiment.papers.planned import ALI, ARGUMENTS, DEV, TEST, TRAIN, assert_change, read_table

WEIGHTS = (0.5, 1, 2, 4, 8, 16, 32, 64, 128, 1e6)
NBEST = 6


@pytest.mark.slow
def test_the_steps_fit_together(planned, monkeypatch):
    monkeypatch.setattr(formant, "TECHNIQUES", ("backoff", "spectral"))
    planned.really_make("*")
    run_command("replicate-formant", ["--unit=phone", "--nbest=2", *ARGUMENTS])
    table = sheet("formant_paper_rescoring")
    assert not table["backoff"][1]
    assert " to " in table["spectral"][1]
    assert float(table["spectral"][2]) < 30


class PlantedLists:
    """N-best lists with random costs. A hypothesis is its reference and a known number of inserted words."""

    def __init__(self):
        self._rng = np.random.default_rng(0)
        # By data dir, (utterances, NBEST).
        self.insertions = {data: self._rng.integers(0, 20, (len(rows(data / "text")), NBEST)) for data in (DEV, TEST)}
        self.recogniser_costs = {}
        # By data dir, technique, compensation and duration model.
        self.library_costs = {}

    def decode(self, step):
        assert step.settings("nbest", "model-dir") == (NBEST, ALI)
        self.recogniser_costs[step["data"]] = self._write(step.output, step["data"], spread=10)

    def rescore(self, step):
        assert step["data"] == TRAIN
        key = step.settings("decoded-data", "technique", "compensate", "duration")
        self.library_costs[key] = self._write(step.output, step["decoded-data"], spread=100)

    def _write(self, directory, data, spread):
        costs = np.round(spread * self._rng.random(self.insertions[data].shape), 3)
        hypotheses = {}
        cost_table = {}
        for row, (utterance, text) in enumerate(rows(data / "text").items()):
            for column in range(NBEST):
                hypotheses[f"{utterance}-{column + 1}"] = text + " extra" * self.insertions[data][row, column]
                cost_table[f"{utterance}-{column + 1}"] = costs[row, column]
        directory.mkdir(parents=True)
        write_rows(directory / "nbest.txt", hypotheses)
        write_rows(directory / "nbest_cost.txt", cost_table)
        return costs

    def error_rate(self, data, costs):
        """Of the cheapest hypothesis of each utterance."""
        errors = self.insertions[data][np.arange(len(costs)), costs.argmin(axis=1)].sum()
        return 100 * errors / sum(len(text.split()) for text in rows(data / "text").values())

    def rates(self, technique):
        """On test: as in the paper, in full, and with the recogniser's costs at the weight that is best on dev."""
        in_full = {data: self.library_costs[data, technique, True, "log-gaussian"] for data in (DEV, TEST)}

        def combined_rate(data, weight):
            return self.error_rate(data, in_full[data] + weight * self.recogniser_costs[data])

        weight = min(WEIGHTS, key=lambda weight: combined_rate(DEV, weight))
        as_in_paper = self.error_rate(TEST, self.library_costs[TEST, technique, False, "exponential"])
        return as_in_paper, self.error_rate(TEST, in_full[TEST]), combined_rate(TEST, weight)


def test_the_table_follows_from_the_lists_and_their_costs(planned):
    lists = PlantedLists()
    planned.planters = {"decode": lists.decode, "rescore": lists.rescore}
    run_command("replicate-formant", [f"--nbest={NBEST}", *ARGUMENTS])
    for step in planned.steps.values():
        if step.command == "rescore":
            assert planned.behind(step["nbest"], "decode")["data"] == step["decoded-data"]

    table, note = read_table("formant_paper_rescoring")
    assert [row[0] for row in table] == list(TECHNIQUES)
    first_choice = lists.error_rate(TEST, lists.recogniser_costs[TEST])
    controls = (*lists.rates("backoff")[:2], first_choice)
    for technique, *cells in table:
        rates = lists.rates(technique)
        assert cells[::2] == [f"{rate:.2f}" for rate in rates]
        for column, change in enumerate(cells[1::2]):
            if technique == "backoff" and column < 2:
                assert change == ""
            else:
                assert_change(change, rates[column] - controls[column])

    best = lists.error_rate(TEST, lists.insertions[TEST])
    worst = lists.error_rate(TEST, -lists.insertions[TEST])
    assert f"first choice has {first_choice:.2f}, the best {best:.2f} and the worst {worst:.2f};" in note
