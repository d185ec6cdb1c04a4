"""``python -m scieof_xr``, which is the ``scieof`` command."""

import sys

from scieof_xr._cli import main

if __name__ == "__main__":
    sys.exit(main())
