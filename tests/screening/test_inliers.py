from dataclasses import replace

import numpy as np
from toys import Centre, Reach

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.screening.inliers import inlier_mask


def walks(episodes=50, horizon=20):
    """Random walks in the first entry; the second is a flag, which stays down."""
    rng, steps = np.random.default_rng(0), np.tile(np.arange(horizon), episodes)
    states = np.column_stack([rng.standard_normal((episodes, horizon)).cumsum(axis=1).ravel(), 0 * steps])
    actions = np.zeros((len(steps), 1))
    return Sample(states, actions, actions, actions, states[:, 0] ** 2, states, steps, steps == 0, steps < 0, 0 * steps)


def test_a_far_excursion_goes_and_a_rare_flag_stays():
    sample = walks()
    sample.states[10:20, 0], sample.states[30:40, 1] = 100, 1
    assert np.flatnonzero(~inlier_mask(sample, 20)).tolist() == list(range(10, 20))


def test_a_few_rows_of_a_new_task_keep_the_old_ones_in_focus():
    sample = walks()
    assert inlier_mask(replace(sample, costs=np.append(sample.costs[:-1] * np.nan, 1.0)), 20).all()


def test_a_given_cost_may_lead_where_the_rewards_are_ruinous():
    path = np.linspace(0, 5, 401)[:, None] ** 3 / 25 + np.random.default_rng(0).uniform(-0.05, 0.05, (401, 1))
    agent = RKHSPI(env=Centre(), seed=0, cost=lambda x, _: (x[:, 0] - 4) ** 2, control_cost=0.2)
    agent.observe(path[:-1], np.diff(path, axis=0) / 0.2, -(path[:-1, 0] ** 2), path[1:]).refit()
    assert agent.predict([3.5])[0] > 0.3 and agent.predict([4.5])[0] < -0.3


def test_a_noisy_cost_that_depends_on_time_alone_leaves_the_actions_idle():
    class Clocked(Reach):
        def state_cost(self, states, step):
            return np.sin(step / 4) + 50 * (step == 29) + 0.01 * self.np_random.standard_normal(len(states))

    assert abs(RKHSPI(env=Clocked(horizon=30), seed=0).learn(900).predict([0.0, 0.5])[0]) < 0.1
