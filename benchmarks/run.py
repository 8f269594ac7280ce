"""Prints the figures of docs/benchmarks.md, as Markdown. Name parts to run only those.

`endurance` and `hindsight` take long, and run only when they are named.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import importlib
import sys
from pathlib import Path

from drives import SHARED

sys.path.append(str(Path(__file__).resolve().parents[1] / "test" / "support"))

PARTS = {  # the module, and whether it needs the real recordings
    "accuracy": ("accuracy", True),
    "parts": ("accuracy", True),
    "stress": ("stress", False),
    "starts": ("accuracy", True),
    "precise": ("precise", True),
    "pairs": ("pairs", True),
    "own_fixes": ("own_fixes", True),
    "real_robots": ("real_robots", True),
    "subsets": ("subsets", True),
    "simulated_subsets": ("subsets", False),
    "robots": ("robots", False),
    "slopes": ("slopes", False),
    "sources": ("sources", False),
    "source_subsets": ("subsets", False),
    "source_mishaps": ("source_mishaps", False),
    "real_sources": ("real_sources", True),
    "barn": ("barn", False),
    "compasses": ("compasses", False),
    "local": ("local", True),
    "inertial": ("inertial", True),
    "damage": ("precise", True),
    "holdout": ("holdout", True),
    "mishaps": ("mishaps", True),
    "smoothing": ("smoothing", True),
    "ratios": ("cpu", True),
    "speed": ("speed", True),
    "decoding": ("raw", True),
    "fuzzing": ("raw", True),
    "scaling": ("speed", False),
    "memory": ("memory", True),
    "node": ("node_load", False),
    "slow": ("node_load", True),
    "endurance": ("endurance", False),
    "hindsight": ("smoothing", False),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    chosen = parser.parse_args().parts or list(PARTS)[:-2]
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    for name in chosen:
        module, needs_shared = PARTS[name]
        print(f"\n## {name}\n", flush=True)
        if needs_shared and not SHARED.is_dir():
            print(f"skipped: the real recordings are not in {SHARED}; set GSF_SHARED")
        else:
            getattr(importlib.import_module(module), name)()
