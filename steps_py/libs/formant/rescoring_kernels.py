"""The compiled Viterbi search of the rescorer."""

from __future__ import annotations

import numpy as np

from steps_py.libs.numeric.compiled import compiled

# Neighbouring frames say much the same, so each counts for less than a duration does.
_ACOUSTIC_SCALE = 0.3

# The best path into a state is a row of four: its cost, its frames in the current unit, and from _SOURCE on, its
# estimates of how far the source's level and tilt lie from the library's.
_COST, _DURATION, _SOURCE = range(3)
_SOURCE_COLUMNS = 2
_PATH_SIZE = _SOURCE + _SOURCE_COLUMNS


@compiled(fastmath={"contract", "reassoc"})
def viterbi_cost(
    frames: np.ndarray,
    means: np.ndarray,
    transition_costs: np.ndarray,
    first_state: np.ndarray,
    durations: np.ndarray,
    links: np.ndarray,
    adaptation_rate: float,
    beam: float,
) -> float:
    """The cost of the best path through a net of units, or infinity if none within the beam reaches the end.

    Units count from 1. Unit 0 has no states, and stands for both ends of the net.

    frames:           (frames, columns), whitened, with the source's level and tilt in the first two columns.
    means:            (states, columns), in the same space.
    transition_costs: (states, 2), to stay and to leave.
    first_state:      (units + 2,). Unit u has the states from first_state[u] up to first_state[u + 1].
    durations:        (units + 1, 2), the mean and standard deviation of the log length. A deviation of 0 costs nothing.
    links:            (links, 3): from which unit, to which, and at what cost. Sorted by the first.
    adaptation_rate:  the share of each frame's error that a path adds to its estimate of the source.
    """
    unit_of = np.repeat(np.arange(len(first_state) - 1), np.diff(first_state))
    first_link = np.searchsorted(links[:, 0], np.arange(len(first_state)))
    paths = np.full((len(means), _PATH_SIZE), np.inf)
    next_paths = np.full((len(means), _PATH_SIZE), np.inf)
    active = np.empty(len(means), np.int64)
    next_active = np.empty(len(means), np.int64)
    num_next = 0
    final_cost = np.inf

    for link in range(first_link[1]):
        first_unit = int(links[link, 1])
        if first_unit and next_paths[first_state[first_unit], _COST] == np.inf:
            next_paths[first_state[first_unit]] = links[link, 2], 0.0, 0.0, 0.0
            next_active[num_next] = first_state[first_unit]
            num_next += 1

    for frame in range(len(frames)):
        paths, next_paths = next_paths, paths
        active, next_active = next_active, active
        num_active = num_next
        num_next = 0

        # Each path takes in the frame, and adapts its source.
        best_cost = np.inf
        for state in active[:num_active]:
            path = paths[state]
            squared_error = 0.0
            for column in range(frames.shape[1]):
                error = frames[frame, column] - means[state, column]
                if column < _SOURCE_COLUMNS:
                    error -= path[_SOURCE + column]
                    path[_SOURCE + column] += adaptation_rate * error
                squared_error += error * error
            path[_COST] += _ACOUSTIC_SCALE * squared_error / 2
            path[_DURATION] += 1
            best_cost = min(best_cost, path[_COST])

        # Each path within the beam stays in its state, and goes on to every state that may follow.
        for state in active[:num_active]:
            cost, duration, level, tilt = paths[state]
            paths[state, _COST] = np.inf
            if cost > best_cost + beam:
                continue
            unit = unit_of[state]
            ends_unit = state + 1 == first_state[unit + 1]
            leaving_cost = cost + transition_costs[state, 1]
            mean, deviation = durations[unit]
            if ends_unit and deviation:
                z_score = (np.log(duration) - mean) / deviation
                leaving_cost += z_score**2 / 2 + np.log(duration * deviation * np.sqrt(2 * np.pi))

            successors = first_link[unit + 1] - first_link[unit] if ends_unit else 1
            for move in range(1 + successors):
                next_duration = duration
                if move == 0:
                    next_state = state
                    next_cost = cost + transition_costs[state, 0]
                elif not ends_unit:
                    next_state = state + 1
                    next_cost = leaving_cost
                else:
                    _, next_unit, link_cost = links[first_link[unit] + move - 1]
                    next_state = first_state[int(next_unit)]
                    next_cost = leaving_cost + link_cost
                    next_duration = 0.0
                    if next_unit == 0:
                        if frame + 1 == len(frames):
                            final_cost = min(final_cost, next_cost)
                        continue
                if next_paths[next_state, _COST] == np.inf:
                    next_active[num_next] = next_state
                    num_next += 1
                if next_cost < next_paths[next_state, _COST]:
                    next_paths[next_state] = next_cost, next_duration, level, tilt
    return final_cost
