import pytest

from rkhs_pi_agent.experiments.measurements import efficiency
from rkhs_pi_agent.experiments.suite import metering
from rkhs_pi_agent.experiments.tasks import PENDULUM


def test_each_figure_is_the_ratio_of_its_parts(monkeypatch):
    monkeypatch.setattr(efficiency, "MATRIX_SIZE", 512)
    monkeypatch.setattr(metering, "WARM_UP_STEPS", 20)
    short, long, ratio = efficiency.horizons(25, 30, 100).values()
    results = efficiency.share_of_matmul(PENDULUM, 40, 100), efficiency.two_threads(PENDULUM, 20, 100)
    for above, below, figure in ((long, short, ratio), *(each.values() for each in results)):
        assert above > 0 and figure == pytest.approx(above / below)
