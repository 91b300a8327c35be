"""Path integral control by kernel embedding, as a Gymnasium agent."""

from rkhs_pi_agent.agent import RKHSPI

__all__ = ["RKHSPI"]
