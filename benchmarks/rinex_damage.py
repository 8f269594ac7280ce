"""Damage to RINEX 3 observations, as text, so that RTKLIB can be given the same files."""

import numpy as np

from gsf_localization.gnss.frequencies import frequency_hz

_CELL = 16


class Rinex:
    """`epochs` holds, for each, its first line and the satellites' lines by name."""

    def __init__(self, path):
        head, body = path.read_text().split("END OF HEADER", 1)
        self._head, self._types, system = f"{head}END OF HEADER\n", {}, ""
        for line in head.splitlines():
            if "SYS / # / OBS TYPES" in line:
                system = line[0].strip() or system
                self._types.setdefault(system, []).extend(line[7:60].split())
        blocks = [block.splitlines() for block in body.split("\n>")[1:]]
        self.epochs = [(f">{first}", {one[:3]: one for one in rest}) for first, *rest in blocks]

    def add(self, index, name, amount):
        """`amount(observable)` is added to each value of a satellite."""
        line = self.epochs[index][1].get(name, "")
        for place, kind in enumerate(self._types.get(name[0], ())):
            start = 3 + _CELL * place
            if line[start : start + 14].strip():
                value = float(line[start : start + 14]) + amount(kind)
                line = f"{line[:start]}{value:14.3f}{line[start + 14 :]}"
                self.epochs[index][1][name] = line

    def write(self, path, without=()):
        kept = (one for index, one in enumerate(self.epochs) if index not in without)
        lines = (line for first, rows in kept for line in (first, *rows.values()))
        path.write_text(self._head + "\n".join(lines) + "\n")
        return path


def _some(rinex, index, share, random):
    names = list(rinex.epochs[index][1])
    return random.choice(names, max(round(share * len(names)), 1), replace=False)


def slips(rinex, start, end, random):
    """In every second epoch, unflagged, of up to three cycles or half ones."""
    for first in range(start, end, 2):
        for name in _some(rinex, first, 0.1, random):
            cycles = {band: random.integers(-6, 7) / 2.0 for band in "125678"}
            for index in range(first, len(rinex.epochs)):
                rinex.add(index, name, lambda kind, by=cycles: by[kind[1]] * (kind[0] == "L"))


def reflections(rinex, start, end, random):
    """Four satellites in ten come by a detour that changes steadily, and 8 dB weaker."""
    for name in _some(rinex, start, 0.4, random):
        detour_m, rate = random.uniform(3.0, 40.0), random.normal(0.0, 0.1)
        for index in range(start, end):

            def amount(kind, metres=detour_m + rate * (index - start), system=name[0], rate=rate):
                per_m = frequency_hz(system.replace("S", "G"), kind[1], 0) / 299_792_458.0
                return {"C": metres, "L": metres * per_m, "D": -rate * per_m, "S": -8.0}[kind[0]]

            rinex.add(index, name, amount)


def damaged(rover, base, kind, seed, folder):
    """The rover's and the base's file, and the first epoch after the damage."""
    random, files = np.random.default_rng(seed), [Rinex(rover), Rinex(base)]
    length = 60 if kind == "base lost" else int(random.integers(5, 30))
    start = int(random.integers(25, len(files[0].epochs) - length - 50))
    span = range(start, start + length)
    if change := {"slips": slips, "reflections": reflections}.get(kind):
        change(files[0], start, span.stop, random)
    return (
        files[0].write(folder / "rover.obs", span if kind == "gap" else ()),
        files[1].write(folder / "base.obs", span if kind == "base lost" else ()),
        span.stop,
    )
