"""The parts of a controller other than its policy, as named arrays."""

from rkhs_pi_agent.control.controller import Controller
from rkhs_pi_agent.control.guard import Guard
from rkhs_pi_agent.data.problem import Clock, Problem
from rkhs_pi_agent.solvers.policy import Policy
from rkhs_pi_agent.storage.filter_arrays import read_filter, read_readout, write_filter, write_readout
from rkhs_pi_agent.storage.tree import Tree


def write_around_policy(controller: Controller) -> Tree:
    filter_, guard = controller.filter, controller.guard
    return {
        "filter": filter_ and write_filter(filter_),
        "guard": guard and {"excess": write_readout(guard.excess), "slopes": guard.slopes},
    }


def read_around_policy(arrays: Tree, problem: Problem, clock: Clock, policy: Policy | None) -> Controller:
    filter_, guard = read_filter(arrays["filter"]) if "filter" in arrays else None, arrays.get("guard")
    return Controller(
        problem, clock, policy, filter_, Guard(read_readout(guard["excess"]), guard["slopes"]) if guard else None
    )
