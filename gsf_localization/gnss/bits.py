"""Bit fields, most significant bit first."""

from functools import cache

_CRC24Q_POLYNOMIAL = 0x1864CFB


class Bits:
    """A cursor over ``length`` bits. Reading past their end raises IndexError."""

    def __init__(self, value: int, length: int) -> None:
        self.value, self.left = value, length

    @classmethod
    def of(cls, data: bytes) -> "Bits":
        return cls(int.from_bytes(data, "big"), 8 * len(data))

    def unsigned(self, width: int) -> int:
        self.left -= width
        if self.left < 0:
            raise IndexError("the message is too short")
        return (self.value >> self.left) & ((1 << width) - 1)

    def signed(self, width: int) -> int:
        return twos_complement(self.unsigned(width), width)

    def many(self, count: int, width: int, signed: bool = False) -> list[int]:
        block, mask = self.unsigned(count * width), (1 << width) - 1
        sign = signed << (width - 1)
        return [
            ((block >> at & mask) ^ sign) - sign for at in range((count - 1) * width, -1, -width)
        ]

    def fields(self, layout: str, into: "Fields | None" = None) -> "Fields":
        """For a layout such as ``week:10 _:2``. A name that recurs goes on with its lower bits."""
        fields = {} if into is None else into
        for name, width in _parsed(layout):
            value, had = fields.get(name, (0, 0))
            fields[name] = (value << width) | self.unsigned(width), had + width
        fields.pop("_", None)
        return fields


Fields = dict[str, tuple[int, int]]
"""By name, the bits and how many they are."""


@cache
def _parsed(layout: str) -> list[tuple[str, int]]:
    return [(name, int(width)) for name, width in (one.split(":") for one in layout.split())]


def twos_complement(value: int, width: int) -> int:
    return value - ((value >> (width - 1)) << width)


def joined(words: "list[int] | tuple[int, ...]", width: int) -> int:
    """The low ``width`` bits of each word, in a row."""
    value = 0
    for word in words:
        value = (value << width) | (word & ((1 << width) - 1))
    return value


def _crc24q_table() -> list[int]:
    table = []
    for byte in range(256):
        value = byte << 16
        for _ in range(8):
            value = (value << 1) ^ (_CRC24Q_POLYNOMIAL if value & 0x800000 else 0)
        table.append(value)
    return table


_CRC24Q = _crc24q_table()


def crc24q(data: bytes) -> int:
    """The checksum of RTCM 3 and of Galileo."""
    value = 0
    for byte in data:
        value = ((value << 8) & 0xFFFFFF) ^ _CRC24Q[(value >> 16) ^ byte]
    return value
