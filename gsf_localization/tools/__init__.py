"""The commands of ``gsf-localization``."""

import atexit
import gc
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # on matrices this small, threads only spin
gc.set_threshold(50_000)  # we make next to no cycles, so a collection every 700 objects is wasted
atexit.register(gc.freeze)  # and so is one at the end
