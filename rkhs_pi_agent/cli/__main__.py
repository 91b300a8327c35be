"""`python -m rkhs_pi_agent.cli`."""

import sys

from rkhs_pi_agent.cli import main

sys.exit(main())
