"""The commands of ``gsf-localization``."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # on matrices this small, threads only spin
