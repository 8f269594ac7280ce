"""``python -m gsf_localization`` is ``gsf-localization``."""

import sys

from gsf_localization.tools.cli import main

if __name__ == "__main__":
    sys.exit(main())
