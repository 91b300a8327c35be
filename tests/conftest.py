import os

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings
from toys import Reach

from rkhs_pi_agent import RKHSPI

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def trained():
    """An agent that has learned `Reach`. Tests must not change it."""
    return RKHSPI(env=Reach(), seed=0).learn(600)
