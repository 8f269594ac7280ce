"""What one geostationary satellite has said of GPS's satellites."""

import math
from typing import NamedTuple

import numpy as np

from gsf_localization.geodesy import LIGHT_SPEED_M_S
from gsf_localization.gnss.bits import Bits
from gsf_localization.gnss.corrections.sbas.grid import Grid
from gsf_localization.gnss.records import SbasMessage
from gsf_localization.gnss.timescale import DAY_S, nearest_repeat
from gsf_localization.measurements import Array

_FAST_VALID_S, _LONG_VALID_S, _ALARM_S = 30.0, 360.0, 60.0
_NOT_MONITORED, _DO_NOT_USE = 14, 15
_BLOCK, _LAST_GPS_SLOT = 13, 37


class LongTerm(NamedTuple):
    heard: float
    issue: int
    """Of the ephemeris that it corrects."""
    reference: float
    offsets: Array
    """(4,), m: ECEF position, and clock."""
    rates: Array

    def at(self, time: float) -> Array:
        return np.asarray(self.offsets + self.rates * (time - self.reference))


class Provider:
    def __init__(self) -> None:
        self._forget()
        self._testing_at = -math.inf

    def _forget(self) -> None:
        self.grid = Grid()
        self._issue, self._names = -1, list[str]()
        self._fast: dict[str, tuple[float, float]] = {}
        self._ratings: dict[str, tuple[float, int]] = {}
        self._long: dict[str, LongTerm] = {}

    def hear(self, message: SbasMessage) -> None:
        bits, time = Bits(message.bits, 218), message.time
        kind = bits.unsigned(6)
        if kind == 0:
            self._forget()
            self._testing_at = time
        elif abs(time - self._testing_at) < _ALARM_S:
            return
        elif kind == 1:
            slots = [slot for slot, flag in enumerate(bits.many(210, 1), start=1) if flag]
            self._names = [f"G{slot:02d}" * (slot <= _LAST_GPS_SLOT) for slot in slots]
            self._issue = bits.unsigned(2)
        elif kind <= 5:
            issue = bits.unsigned(4) & 3
            self._hear_fast(
                bits.many(_BLOCK, 12, True), bits.many(_BLOCK, 4), issue, kind - 2, time
            )
        elif kind == 6:
            bits.unsigned(8)
            self._rate(self._names, bits.many(51, 4), time)
        elif kind == 24:
            values, ratings = bits.many(6, 12, True), bits.many(6, 4)
            self._hear_fast(values, ratings, bits.unsigned(2), bits.unsigned(8) >> 6, time)
            self._hear_long(Bits(bits.unsigned(106), 106), time)
        elif kind == 25:
            for half in bits.many(2, 106):
                self._hear_long(Bits(half, 106), time)
        elif kind == 18:
            self.grid.hear_mask(bits)
        elif kind == 26:
            self.grid.hear_delays(bits, time)

    def _rate(self, names: list[str], ratings: list[int], time: float) -> None:
        self._ratings |= {name: (time, one) for name, one in zip(names, ratings, strict=False)}

    def _hear_fast(
        self, values: list[int], ratings: list[int], issue: int, block: int, time: float
    ) -> None:
        if issue == self._issue:
            names = self._names[_BLOCK * block :]
            self._fast |= {
                name: (time, one / 8.0) for name, one in zip(names, values, strict=False)
            }
            self._rate(names, ratings, time)

    def _hear_long(self, bits: Bits, time: float) -> None:
        has_rates, found = bits.unsigned(1), {}
        for _ in range(1 if has_rates else 2):
            number, issue = bits.unsigned(6), bits.unsigned(8)
            offsets = [*bits.many(3, 9 + 2 * has_rates, True), bits.signed(10 + has_rates)]
            rates, reference = [0] * 4, time
            if has_rates:
                rates = bits.many(4, 8, True)
                reference = nearest_repeat(16.0 * bits.unsigned(13), DAY_S, time)
            units = np.array([0.125] * 3 + [LIGHT_SPEED_M_S * 2.0**-31])
            found[number] = LongTerm(time, issue, reference, units * offsets, units * rates / 256.0)
        if bits.unsigned(2) == self._issue:
            self._long |= {name: found[at] for at, name in enumerate(self._names, 1) if at in found}

    def forbidden(self, time: float) -> set[str]:
        return {
            name
            for name, (then, rating) in self._ratings.items()
            if rating == _DO_NOT_USE and abs(time - then) < _ALARM_S
        }

    def of(self, name: str, time: float) -> tuple[float, float, LongTerm] | None:
        """The fast correction's age and metres, and the long-term one, if all are valid."""
        (then, fast_m), long = self._fast.get(name, (-math.inf, 0.0)), self._long.get(name)
        if long and abs(time - then) < _FAST_VALID_S and abs(time - long.heard) < _LONG_VALID_S:
            is_monitored = self._ratings[name][1] < _NOT_MONITORED
            return (abs(time - then), fast_m, long) if is_monitored else None
        return None
