import os

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings
from toys import Reach, Tank

from rkhs_pi_agent import RKHSPI

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def trained():
    """An agent that has learned `Reach`. Tests must not change it."""
    return RKHSPI(env=Reach(), seed=0).learn(600)


@pytest.fixture(scope="session")
def tracker():
    """An agent with memory, which holds `Tank` on its set point. Tests must not change what it has learned."""
    return RKHSPI(env=Tank(), seed=100, track={0: 1}).learn(400)
