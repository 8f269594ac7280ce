"""Rotations, against transforms3d."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from transforms3d import euler

from gsf_localization import rotations


@given(st.tuples(st.floats(-3.1, 3.1), st.floats(-1.5, 1.5), st.floats(-3.1, 3.1)))
def test_rotations_are_those_of_transforms3d(angles):
    matrix, turn = rotations.matrix_of_angles(*angles), rotations.quaternion_of_angles(*angles)
    assert np.allclose(matrix, euler.euler2mat(*angles)) and np.allclose(
        turn, euler.euler2quat(*angles)
    )
    assert np.allclose(rotations.angles_of_matrix(matrix), angles)
    assert rotations.yaw_of_quaternion(*2.0 * np.array(turn)) == pytest.approx(angles[2])
