"""What a user asks for: bad keywords are refused before any step, and good ones survive any budget."""

import numpy as np
import pytest
from gymnasium.spaces import Box, Dict
from toys import PI, Reach, Tank, run

from rkhs_pi_agent import RKHSPI

KEYWORDS = {
    "history": 3,
    "track": {0: 1},
    "limits": {0: (None, 0.8)},
    "max_rate": 0.3,
    "move_cost": 0.1,
    "baseline": PI(),
}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"track": {0: 2}}, "track names 2, which is no entry.*0 to 1"),
        ({"track": {"level": 1}}, "track names 'level'"),
        ({"track": {0.0: 1}}, "track names 0.0"),
        ({"track": [0, 1]}, "track must be a dict"),
        ({"track": {0: 0}}, "as an output and as a set point"),
        ({"track": {0: 1, -2: 1}}, "two set points"),
        ({"limits": {5: (0, 1)}}, "limits names 5"),
        ({"limits": {0: (1, 0)}}, "leave no room"),
        ({"limits": {0: (2, None), -2: (None, 1)}}, "leave no room"),
        ({"limits": {0: 1}}, r"give \(low, high\)"),
        ({"limits": {0: (np.nan, 1)}}, r"give \(low, high\)"),
        ({"limits": {0: np.array(1.0)}}, r"give \(low, high\)"),
        ({"limits": (0, 1)}, "limits must be a dict"),
        ({"limits": {1: (0, 1)}, "horizon": 5, "time_index": 1}, "which is the time"),
        ({"limits": {1: (0, 1)}, "track": {0: 1}}, "which is a set point"),
        *(({"max_rate": each}, "max_rate must be a positive") for each in (-1, 0, np.nan, [1, 1], "1", True)),
        *(({"move_cost": each}, "move_cost must be") for each in (-1, np.inf, {})),
        *(({"history": each}, "history, unless 'auto'") for each in (-1, 1.5, "long", 10_000)),
        ({"authority": 0.1}, "measured from a baseline"),
        ({"authority": 2, "baseline": PI()}, "authority must be"),
        ({"baseline": 3.0}, "baseline must be a function"),
    ],
    ids=lambda each: "" if isinstance(each, str) else ",".join(each),
)
def test_bad_keywords_are_refused_at_once(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        RKHSPI(env=Tank(), **keywords)


def test_a_dicts_keys_name_its_entries():
    space = Dict(aims=Box(0, 1, (2,)), motor=Dict(current=Box(0, 1, (1,)), speeds=Box(0, 1, (2,))))

    def required(actions=2, **keywords):
        return RKHSPI(
            observation_space=space, action_space=Box(0, 4, (actions,)), **keywords
        )._learner.problem.requirements

    found = required(
        track={("motor", "speeds"): "aims"}, limits={("motor", "current"): (None, 3)}, max_rate=[1, np.inf]
    )
    assert found.track == {3: 0, 4: 1} and found.limits == {2: (-np.inf, 3)} and list(found.max_rate) == [0.5, np.inf]
    with pytest.raises(ValueError, match=r"no entry.*'aims', \('motor', 'current'\)"):
        required(limits={"current": (0, 1)})
    with pytest.raises(ValueError, match="differ in size"):
        required(track={("motor", "current"): "aims"})
    with pytest.raises(ValueError, match="can hold at most 1"):
        required(actions=1, track={("motor", "speeds"): "aims"})


@pytest.mark.parametrize("name", ["history", "track", "max_rate", "move_cost"])
def test_the_papers_estimator_says_that_it_has_no_memory(name):
    with pytest.raises(ValueError, match=f"estimator='linear'.*no memory.*{name}"):
        RKHSPI(env=Reach(), estimator="linear", **{name: KEYWORDS[name]})


@pytest.mark.parametrize("steps", [1, 4])
@pytest.mark.parametrize("names", [*KEYWORDS, " ".join(KEYWORDS)])
def test_a_very_short_budget_gives_actions_in_bounds(names, steps):
    agent = RKHSPI(env=Tank(), seed=100, **{name: KEYWORDS[name] for name in names.split()}).learn(steps)
    assert agent.num_timesteps == steps and all(map(Tank.action_space.contains, run(agent, Tank(length=5))[1]))
