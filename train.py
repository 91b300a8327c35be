"""The same as `rkhs-pi train`; see --help."""

import sys

from rkhs_pi_agent.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
