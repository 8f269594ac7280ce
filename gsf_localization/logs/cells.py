"""Numbers and times as spreadsheets and loggers write them."""

import datetime
import math
import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise

_ISO = re.compile(
    r"(\d{4})-(\d\d)-(\d\d)[T ](\d\d):(\d\d):(\d\d)(?:[.,](\d+))? ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?",
    re.IGNORECASE,
)
_U_CENTER = re.compile(r"(\d\d:\d\d:[\d.]+) (\d\d)/(\d\d)/(\d{4})")
_YEAR_FIRST, _DOTTED = (
    re.compile(r"(\d{4})/(\d\d)/(\d\d) "),
    re.compile(r"(\d\d)\.(\d\d)\.(\d{4}) "),
)
_PLAIN_SECONDS = re.compile(r"[0-9]{1,10}\.[0-9]+")
_DAY_OF_1970, _DAYS_OF_THIS_CENTURY = 25_569, (36_526.0, 73_051.0)
_LONGEST_STEP_DAYS = 2e-4
_UNITS = ((1e10, 0, "seconds"), (1e13, 3, "milliseconds"), (1e16, 6, "microseconds"))


def _as_iso(text: str) -> str:
    """Only from forms that leave no doubt which number is the month."""
    text = _DOTTED.sub(r"\3-\2-\1 ", _YEAR_FIRST.sub(r"\1-\2-\3 ", text))
    return _U_CENTER.sub(r"\4-\2-\3T\1Z", text)


def are_day_numbers(texts: list[str]) -> bool:
    """A spreadsheet's. As seconds, they would be the times of a sensor at over 5 kHz."""
    try:
        values = sorted({float(text.replace(",", ".")) for text in texts})
    except ValueError:
        return False
    low, high = _DAYS_OF_THIS_CENTURY
    steps = sorted(later - one for one, later in pairwise(values))
    return bool(steps) and low < values[0] < high and steps[len(steps) // 2] < _LONGEST_STEP_DAYS


class Cells:
    """Reads the cells of one file, which must keep to one decimal mark and one unit of time.

    Each method raises ValueError with the rest of a sentence that begins with the cell's text.
    """

    def __init__(self) -> None:
        self._mark = ""
        self._unit = ""
        self.assumed_utc = self.counts_days = False

    def number(self, text: str) -> float:
        mark = "," if "," in text else "." if "." in text else self._mark
        if (mark != self._mark and self._mark) or (mark == "," and "." in text):
            raise ValueError("mixes decimal commas and points; remove any thousands separators")
        self._mark = mark
        try:
            value = float(text.replace(",", ".").replace("−", "-"))
        except ValueError:
            value = math.nan
        if not math.isfinite(value) or "_" in text:
            raise ValueError("is not a number")
        return value

    def plain_numbers(self, texts: Sequence[str]) -> list[float] | None:
        """Quickly, if all are finite and the file has decimal points; else None."""
        try:
            values = list(map(float, texts))
        except ValueError:
            return None
        is_plain = self._mark == "." and math.isfinite(sum(values)) and "_" not in "".join(texts)
        return values if is_plain else None

    def time(self, text: str, stated_s: float = 1.0) -> float:
        """Unix seconds. The size of a number tells its unit, unless a finer one is stated."""
        if self._unit == "seconds" and self._mark == "." and _PLAIN_SECONDS.fullmatch(text):
            return float(text)
        if self.counts_days:
            self.assumed_utc = True
            return round((self.number(text) - _DAY_OF_1970) * 86_400.0, 3)
        if ":" in text and (match := _ISO.fullmatch(_as_iso(text))):
            return self._iso(match)
        if re.search(r"\d[/:-]\d|\.\d+\.", text):
            raise ValueError("is neither Unix time nor ISO 8601, such as 2024-05-31T12:00:00.2Z")
        value = self.number(text)
        digits, unit = next(
            ((digits, unit) for limit, digits, unit in _UNITS if abs(value) < limit),
            (9, "nanoseconds"),
        )
        if stated_s != 1.0:
            digits, unit = round(-math.log10(stated_s)), "stated"
        if self._unit not in ("", unit):
            raise ValueError(f"seems to be in {unit}, but other rows are in {self._unit}")
        self._unit = unit
        if abs(value) > 1e8 and re.fullmatch(r"\d[.,]\d{1,7}[eE]\+?\d+", text):
            raise ValueError("has lost its digits to a spreadsheet; save the column as text")
        return float(Decimal(text.replace(",", ".")).scaleb(-digits)) if digits else value

    def _iso(self, match: "re.Match[str]") -> float:
        year, month, day, hour, minute, second = map(int, match.groups()[:6])
        try:
            instant = datetime.datetime(
                year, month, day, hour, minute, second, 0, datetime.timezone.utc
            )
        except ValueError:
            raise ValueError("is not a date") from None
        zone = (match[8] or "").replace(":", "")
        self.assumed_utc |= not zone
        offset = 0
        if zone[:1] in ("+", "-"):
            offset = int(zone[:3]) * 3600 + int(zone[0] + (zone[3:] or "0")) * 60
        return float(int(instant.timestamp()) - offset + Decimal(f"0.{match[7] or 0}"))
