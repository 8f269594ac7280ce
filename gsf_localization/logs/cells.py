"""Numbers and times as spreadsheets and loggers write them."""

import datetime
import math
import re
from decimal import Decimal

_ISO = re.compile(
    r"(\d{4})-(\d\d)-(\d\d)[T ](\d\d):(\d\d):(\d\d)(?:[.,](\d+))? ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?",
    re.IGNORECASE,
)
_UNITS = ((1e10, 0, "seconds"), (1e13, 3, "milliseconds"), (1e16, 6, "microseconds"))


class Cells:
    """Reads the cells of one file, which must keep to one decimal mark and one unit of time.

    Each method raises ValueError with the rest of a sentence that begins with the cell's text.
    """

    def __init__(self) -> None:
        self._mark = ""
        self._unit = ""
        self.assumed_utc = False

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

    def time(self, text: str, stated_s: float = 1.0) -> float:
        """Unix seconds. The size of a number tells its unit, unless a finer one is stated."""
        if match := _ISO.fullmatch(text):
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
