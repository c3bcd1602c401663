"""The model file."""

from pathlib import Path

import numpy as np
import pytest

from steps_py.libs.trajectory.model import TrajectoryModel
from tests.helpers import INPUTS, run
from utils_py.errors import TrisynthError
from utils_py.io.arrayfile import read_array_file, write_array_file


def test_the_model_file_is_versioned_and_checked(recipe):
    run("fit", *INPUTS, "exp/traj")
    path = Path("exp/traj/trajectories.npz")
    model = TrajectoryModel.read(path)
    assert model.quality.weighted_mse < 0.08
    assert model.quality.correlation > 0.95
    assert np.load(path, allow_pickle=False)["0/s1/means"].shape == (len(model.voice("allison").diphones), 23)
    header, arrays = read_array_file(path, "trisynth-trajectories", 1)
    write_array_file(path, "trisynth-trajectories", 1, header | {"version": 2}, arrays)
    with pytest.raises(TrisynthError, match="format version 2"):
        TrajectoryModel.read(path)
    write_array_file(path, "trisynth-trajectories", 1, header, arrays | {"0/s1/offsets": 9 * arrays["0/s1/offsets"]})
    with pytest.raises(TrisynthError, match="damaged"):
        TrajectoryModel.read(path).voice("allison")
