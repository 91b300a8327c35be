"""The `rkhs-pi` command."""

from rkhs_pi_agent.cli.commands import main

__all__ = ["main"]
