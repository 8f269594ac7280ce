"""What ``replay`` says at its end: the faults that the filter saw, and a reference that is off."""

import math
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from gsf_localization.errors import InputError
from gsf_localization.estimate import Estimate
from gsf_localization.measurements import Array
from gsf_localization.models.aids.compass.aid import REMARK
from gsf_localization.models.aids.pose.aid import BASE_MOVED
from gsf_localization.models.integrity import faults
from gsf_localization.models.vehicle.imu.samples import IN_DEGREES, IN_G, WITHOUT_GRAVITY
from gsf_localization.models.vehicle.imu.spares import TAKEN_OVER
from gsf_localization.models.vehicle.imu.unit import MISMOUNTED, TOO_SELDOM
from gsf_localization.tools.score import Score, score

_SHIFTS_S = {"GPS time": (13, 14, 15, 16, 17, 18), "TAI": (37,)}
_NOTABLE_EVENTS: tuple[str, ...] = (
    faults.MOVED,
    faults.FIXES_MOVED,
    faults.ANTENNA,
    faults.YAW_SCALED,
    "restarted",
)
_NOTABLE_EVENTS += (IN_G, IN_DEGREES, WITHOUT_GRAVITY, MISMOUNTED, TOO_SELDOM)
_OF_SOURCES = (*_NOTABLE_EVENTS, REMARK, BASE_MOVED, TAKEN_OVER)
_LEAST_INSIDE, _MOST_ROWS = 50.0, 300


class FaultTally:
    def __init__(self) -> None:
        self._seconds, self._events, self._time = dict[str, float](), Counter[str](), math.inf

    def add(self, estimate: Estimate) -> None:
        seconds, self._time = min(max(estimate.time - self._time, 0.0), 1.0), estimate.time
        for fault in estimate.faults:
            self._seconds[fault] = self._seconds.get(fault, 0.0) + seconds
        self._events.update(
            one
            for one in estimate.events
            if one.startswith(_NOTABLE_EVENTS) or one.partition(": ")[2].startswith(_OF_SOURCES)
        )

    def lines(self) -> list[str]:
        lasting = sorted(self._seconds.items(), key=lambda one: -one[1])
        return [
            *(f"fault, for {math.ceil(seconds)} s: {fault}" for fault, seconds in lasting),
            *(f"fault, {count} time(s): {event}" for event, count in self._events.most_common(5)),
        ]


def of_the_score(track: Mapping[str, Array], reference: Array, result: Score) -> list[str]:
    """Nothing while the reference mostly lies in the ellipse."""
    if result.figures["inside"] >= _LEAST_INSIDE:
        return []
    some = reference[:: len(reference) // _MOST_ROWS + 1]
    for scale, shifts in _SHIFTS_S.items():
        for shift_s in (sign * one for one in reversed(shifts) for sign in (1, -1)):
            with suppress(InputError):
                error_m = score(track, some - np.array([shift_s, 0, 0, 0])).figures["median"]
                if error_m < result.figures["median"] / 5.0:
                    which = "the reference" if shift_s > 0 else "the recording"
                    return [
                        f"{which} seems to be in {scale}, not UTC: {abs(shift_s)} s earlier, it "
                        f"gives a median error of {error_m:.2f} m"
                    ]
    return ["the reference lies mostly outside the ellipse: do both have the same clock and datum?"]
