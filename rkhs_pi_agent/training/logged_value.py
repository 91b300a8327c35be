"""Ψ̄ from transitions that cannot show what the actions do. They still show what it costs to go on acting so."""

import warnings
from dataclasses import replace

import numpy as np

from rkhs_pi_agent.data.buffer import Buffer
from rkhs_pi_agent.diagnosis.excitation import defect_in
from rkhs_pi_agent.training.learner import Learner


def solve_as_logged(learner: Learner) -> Learner | None:
    """A solved copy that takes the logged controller for part of the plant; None if the log can teach a policy."""
    problem, logged = learner.problem, learner.buffer.transitions
    defect = defect_in(problem, logged)
    if not (defect and defect.total) or learner.settings.estimator == "linear":  # its λ needs the actions' effect
        return None
    warnings.warn(f"{defect.message}. Until then log_psi is that of the logged controller", stacklevel=4)
    buffer, unknown = Buffer(len(logged)), np.full_like(logged.actions, np.nan)
    passive = np.tile(problem.spaces.passive_action, (len(logged), 1))
    buffer.extend(replace(logged, actions=passive, action_means=unknown, action_stds=unknown))
    closed_loop = replace(learner, buffer=buffer, exploration=None, settings=replace(learner.settings, history=0))
    closed_loop.solve()
    return closed_loop
