"""The same as `rkhs-pi evaluate`; see --help."""

import sys

from rkhs_pi_agent.cli import main

if __name__ == "__main__":
    sys.exit(main(["evaluate", *sys.argv[1:]]))
