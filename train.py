"""The same as `irs-wpcn train`."""

import sys

from irs_wpcn.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
