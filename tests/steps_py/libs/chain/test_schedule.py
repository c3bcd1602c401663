"""The arithmetic of training in phases."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from steps_py.libs.chain.schedule import Examples, Phases, Schedule, deal, repeats_of_real_speech

SCHEDULES = st.builds(Schedule, st.floats(1, 20), st.just(3), st.integers(1, 3), st.integers(3, 8), st.integers(1, 3))


def examples(prefix, count, frames_each):
    return Examples([f"{prefix}{number}" for number in range(count)], count * frames_each)


def test_kaldi_rounds_away_the_last_archives_of_a_short_run():
    """mini_librispeech on little speech: a last phase that lay in the last 30% of the archives would never be seen."""
    schedule = Schedule(4, 3, jobs_initial=2, jobs_final=5)
    assert (schedule.archives(1), schedule.jobs(12)) == (12, [2, 3, 4])
    assert Phases(0.8, 0.3, 0.2).shares([2, 3, 4]) == pytest.approx([0.8] * 5 + [0.8 - 0.6 * 2.7 / 4] * 4)


def test_jobs_rise_in_steps():
    assert Schedule(1, 3, 1, 9, jobs_step=3).jobs(40) == [1, 2, 3, 3, 6, 6, 6, 9]


@given(SCHEDULES, st.integers(2, 40), st.floats(0, 1))
def test_the_last_phase_has_its_share_of_the_frames(schedule, per_pass, last_phase):
    planned = schedule.archives(per_pass)
    jobs = schedule.jobs(planned)
    shares = Phases(1.0, last_phase, 0.0).shares(jobs)
    assert shares == sorted(shares, reverse=True)
    assert np.mean(shares) == pytest.approx(1 - last_phase)
    listed = len(shares)
    assert Schedule(schedule.epochs_for(planned, listed), 3, 1, 1).archives(listed) == planned


def test_the_last_phase_has_no_more_synthetic_speech_than_the_first():
    assert Phases(0.1, 0.5, 0.25).shares([1, 1]) == [0.1, 0.1]


def test_archives_are_of_one_size_in_frames_and_take_turns_with_the_examples():
    real, synthetic = examples("real", 100, 150), examples("syn", 2000, 100)
    archives = list(deal(real, synthetic, [0.8] * 7 + [0.25] * 3, 15000, np.random.default_rng(0)))
    kinds = [Counter(line[:3] for line in archive) for archive in archives]
    assert [(kind["rea"], kind["syn"]) for kind in kinds] == [(20, 120)] * 7 + [(75, 38)] * 3
    uses = Counter(line for archive in archives for line in archive)
    assert {uses[line] for line in real.lines} == {3, 4}
    assert max(uses[line] for line in synthetic.lines) == 1
    assert len({line[:3] for line in archives[0][:30]}) == 2


@pytest.mark.parametrize(("count", "dealt"), [(0, 0), (100, 50)])
def test_little_synthetic_speech_is_not_repeated_to_fill_its_share(count, dealt):
    (archive,) = deal(examples("real", 100, 100), examples("syn", count, 100), [0.8], 10000, np.random.default_rng(0))
    assert len(archive) == 100
    assert sum(line.startswith("syn") for line in archive) == dealt


def test_real_speech_is_half_of_the_denominators_counts():
    assert [repeats_of_real_speech(100, synthetic) for synthetic in (0, 100, 101, 1000)] == [1, 1, 2, 10]


def test_no_example_follows_itself_in_an_archive_of_many_passes():
    real, none = Examples(list("abc"), 300), Examples([], 0)
    (archive,) = deal(real, none, [0.8], 30_000, np.random.default_rng(0))
    assert len(archive) == 300 and all(first != second for first, second in pairwise(archive))
