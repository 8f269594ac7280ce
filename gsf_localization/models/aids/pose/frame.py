"""The states that place a source's frame in the track's plane.

They are the place A of one point a of the frame, and the frame's yaw. The point is the last pose,
so that an uncertain yaw has next to no lever. A frame that was surveyed has the shift d too: how
far today's GNSS has it from where the survey does, as when a base station has moved.
"""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.filter.mixture import Mixture, widened, with_states_replaced
from gsf_localization.geodesy import TangentPlane
from gsf_localization.measurements import Array
from gsf_localization.models.aids.pose.survey import Survey
from gsf_localization.models.extra_states import (
    FRAME_QUANTITIES,
    FrameState,
    SensorConstant,
    columns_of,
)
from gsf_localization.models.state import EAST, GROUND, HEADING, NORTH

SHIFT_M = 2.0
"""A base station that surveys itself in anew lands about this far from its last place."""
_CLEAR_SIGMAS, _LEAST_SHIFT_M = 4.0, 0.2
"""A shift is believed from so many sigmas on, and from this size, which no dock's play explains."""
_NARROWER = 0.5
"""Or if it leaves this share of the position's variance, as with fixes that are not RTK."""


class Frame(NamedTuple):
    owner: int
    point: complex = 0j

    @property
    def names(self) -> list[FrameState]:
        return [FrameState(self.owner, quantity) for quantity in FRAME_QUANTITIES]

    @property
    def shift_names(self) -> list[SensorConstant]:
        return [SensorConstant(self.owner, f"shift {axis}") for axis in ("east", "north")]

    def at(self, point: complex, mixture: Mixture) -> tuple["Frame", Mixture]:
        """The same frame by another of its points: A += exp(i yaw) (point - a)."""
        (east, north, yaw), means = columns_of(mixture, self.names), mixture.means
        way = (point - self.point) * np.exp(1j * means[:, yaw])
        jacobians = np.zeros((len(means), 2, means.shape[1]))
        jacobians[:, 0, east] = jacobians[:, 1, north] = 1.0
        jacobians[:, 0, yaw], jacobians[:, 1, yaw] = -way.imag, way.real
        values = means[:, east : north + 1] + np.stack((way.real, way.imag), axis=1)
        moved = with_states_replaced(mixture, slice(east, north + 1), values, jacobians)
        return Frame(self.owner, point), moved

    def as_surveyed(
        self, survey: Survey, mixture: Mixture, plane: TangentPlane
    ) -> tuple["Frame", Mixture]:
        east, north, yaw = columns_of(mixture, self.names)
        shifts, point = (
            columns_of(mixture, self.shift_names),
            complex(survey.frame_x, survey.frame_y),
        )
        place = plane.to_local(survey.place_of(point, survey.frame_z))
        states = {east: (place[EAST], survey.sigma), north: (place[NORTH], survey.sigma)}
        states |= {yaw: (survey.yaw_in(plane), survey.yaw_sigma)}
        mixture = mixture.with_states_reset(states | dict.fromkeys(shifts, (0.0, SHIFT_M)))
        for pair in zip((east, north), shifts, strict=True):
            mixture.covariances[:, pair[0], pair] += SHIFT_M**2
            mixture.covariances[:, pair[1], pair[0]] += SHIFT_M**2
        return Frame(self.owner, point), mixture

    def without_survey(self, mixture: Mixture) -> Mixture:
        names = [name for name in self.shift_names if name in mixture.extras]
        return mixture.with_states_reset(dict.fromkeys(columns_of(mixture, names), (0.0, 0.0)))

    def within(self, mixture: Mixture, lever: list[int]) -> Mixture:
        """With the position and the heading in the frame. ``lever`` has the error of the antenna's
        place against the source's, which the frame's users do not see."""
        (east, north, yaw), means = columns_of(mixture, self.names), mixture.means
        back, along = np.exp(-1j * means[:, yaw]), np.exp(1j * means[:, HEADING])
        arm = (means[:, lever[0]] + 1j * means[:, lever[1]]) * along
        way = means[:, EAST] - means[:, east] + 1j * (means[:, NORTH] - means[:, north]) + arm
        slopes, turns = np.zeros(means.shape, complex), np.zeros((len(means), 1, means.shape[1]))
        slopes[:, EAST], slopes[:, NORTH], slopes[:, east], slopes[:, north] = 1.0, 1j, -1.0, -1j
        slopes[:, lever[0]], slopes[:, lever[1]] = along, 1j * along
        slopes[:, HEADING], slopes[:, yaw] = 1j * arm, -1j * way
        slopes, place = slopes * back[:, None], self.point + way * back
        values = np.stack((place.real, place.imag), axis=1)
        placed = with_states_replaced(
            mixture, GROUND, values, np.stack((slopes.real, slopes.imag), axis=1)
        )
        turns[:, 0, HEADING], turns[:, 0, yaw] = 1.0, -1.0
        headings = means[:, HEADING, None] - means[:, yaw, None]
        return with_states_replaced(placed, slice(HEADING, HEADING + 1), headings, turns)

    def shift(self, mixture: Mixture) -> tuple[complex, bool]:
        """The heaviest mixand's, or 0 if it is not to be applied; and whether it is clear."""
        if self.shift_names[0] not in mixture.extras:
            return 0j, False
        (east, north), row = columns_of(mixture, self.shift_names), mixture.leader
        shift, own = complex(*mixture.means[row, [east, north]]), mixture.covariances[row]
        variance, ground = own[east, east] + own[north, north], own[GROUND, GROUND].trace()
        left = ground + variance - 2.0 * (own[EAST, east] + own[NORTH, north])
        is_clear = abs(shift) > max(_CLEAR_SIGMAS * math.sqrt(abs(variance) / 2.0), _LEAST_SHIFT_M)
        is_applied = is_clear or left < _NARROWER * ground
        return (shift or 1e-9) if is_applied else 0j, is_clear

    def shifted_back(self, mixture: Mixture) -> Mixture:
        """With the position as the survey's GNSS would have had it."""
        columns, jacobian = columns_of(mixture, self.shift_names), np.eye(mixture.means.shape[1])
        values = mixture.means[:, GROUND] - mixture.means[:, columns]
        return with_states_replaced(mixture, GROUND, values, jacobian[GROUND] - jacobian[columns])

    def yaw_sigma(self, mixture: Mixture) -> float:
        """Over all mixands."""
        yaw = columns_of(mixture, self.names)[2]
        offsets = np.angle(
            np.exp(1j * (mixture.means[:, yaw] - mixture.means[mixture.leader, yaw]))
        )
        return math.sqrt(abs(mixture.weights.dot(offsets**2 + mixture.covariances[:, yaw, yaw])))

    def moments_given(self, mixture: Mixture, constants: list[int]) -> tuple[Array, Array]:
        """The heaviest mixand's A less d and yaw, and their variances if ``constants`` are
        right."""
        rows, row = np.eye(mixture.means.shape[1]), mixture.leader
        design = rows[columns_of(mixture, self.names)]
        if self.shift_names[0] in mixture.extras:
            design[:2] -= rows[columns_of(mixture, self.shift_names)]
        own = widened(mixture.take([row]), constants, np.array(1e-8)).covariances[0]
        given = own - own[:, constants] @ np.linalg.solve(
            own[constants][:, constants], own[constants]
        )
        return design @ mixture.means[row], np.abs((design @ given @ design.T).diagonal())
