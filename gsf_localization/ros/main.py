"""``gsf_node``."""

import sys

from gsf_localization.errors import InputError
from gsf_localization.ros.context import running


def main() -> int:
    try:
        with running(sys.argv):
            from gsf_localization.ros.node import spin

            spin()
    except InputError as error:
        print(f"gsf_node: error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
