"""The same as `irs-wpcn evaluate`."""

import sys

from irs_wpcn.cli import main

if __name__ == "__main__":
    sys.exit(main(["evaluate", *sys.argv[1:]]))
