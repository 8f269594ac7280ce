"""Prints the figures of docs/benchmarks.md, as Markdown. Name parts to run only those.

`endurance` takes most of an hour, and runs only when it is named.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import importlib

from drives import SHARED

PARTS = {  # the module, and whether it needs the real recordings
    "accuracy": ("accuracy", True),
    "parts": ("accuracy", True),
    "stress": ("stress", False),
    "starts": ("accuracy", True),
    "precise": ("precise", True),
    "damage": ("precise", True),
    "holdout": ("holdout", True),
    "mishaps": ("mishaps", True),
    "speed": ("speed", True),
    "decoding": ("raw", True),
    "fuzzing": ("raw", True),
    "scaling": ("speed", False),
    "memory": ("memory", True),
    "node": ("node_load", False),
    "endurance": ("node_load", False),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    chosen = parser.parse_args().parts or [name for name in PARTS if name != "endurance"]
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    for name in chosen:
        module, needs_shared = PARTS[name]
        print(f"\n## {name}\n", flush=True)
        if needs_shared and not SHARED.is_dir():
            print(f"skipped: the real recordings are not in {SHARED}; set GSF_SHARED")
        else:
            getattr(importlib.import_module(module), name)()
