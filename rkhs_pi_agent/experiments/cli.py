"""A released name of the `rkhs-pi` command's entry point."""

from rkhs_pi_agent.cli import main

__all__ = ["main"]
