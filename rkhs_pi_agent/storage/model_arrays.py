"""The dynamics and the control cost as named arrays: what policies and warm starts both hold."""

from rkhs_pi_agent.data.control_cost import ActionCost
from rkhs_pi_agent.model.finite_horizon.control_cost import ControlCost, LearnedControlCost
from rkhs_pi_agent.model.finite_horizon.dynamics import Dynamics
from rkhs_pi_agent.numerics.gp.kernels import ControlAffine, Gaussian, NearGaussian
from rkhs_pi_agent.numerics.gp.regression import Regression
from rkhs_pi_agent.storage.tree import Tree


def write_regression(regression: Regression) -> Tree:
    kernel = regression.kernel
    return {
        "centre": regression.centre,
        "spread": regression.spread,
        "degree": regression.degree,
        "coefficients": regression.coefficients,
        "rational_quadratic": isinstance(kernel.on_states, NearGaussian),
        "length_scales": kernel.on_states.length_scales,
        "control_weight": kernel.weight,
        "landmarks": regression.landmarks,
        "weights": regression.weights,
        "ridges": regression.ridges,
        "variances": regression.variances,
    }


def read_regression(arrays: Tree) -> Regression:
    on_states = (NearGaussian if arrays["rational_quadratic"] else Gaussian)(arrays["length_scales"])
    return Regression(
        centre=arrays["centre"],
        spread=arrays["spread"],
        degree=int(arrays["degree"]),
        coefficients=arrays["coefficients"],
        kernel=ControlAffine(on_states, float(arrays["control_weight"])),
        landmarks=arrays["landmarks"],
        weights=arrays["weights"],
        ridges=arrays["ridges"],
        variances=arrays["variances"],
    )


def write_dynamics(dynamics: Dynamics) -> Tree:
    return {
        "increments": write_regression(dynamics.moves),
        "noise": dynamics.noise,
        "action_noise": dynamics.action_noise,
    }


def read_dynamics(arrays: Tree) -> Dynamics:
    return Dynamics(read_regression(arrays["increments"]), arrays["noise"], arrays.get("action_noise"))


def write_control_cost(control_cost: ControlCost) -> Tree:
    if isinstance(control_cost, ActionCost):
        return {"constant": control_cost.base, "gradient": control_cost.slope, "hessian": control_cost.curvature}
    return {
        "regression": write_regression(control_cost.regression),
        "time_varying": control_cost.timed,
        "minimum": control_cost.lowest,
    }


def read_control_cost(arrays: Tree) -> ControlCost:
    if "regression" not in arrays:
        return ActionCost(arrays["constant"], arrays["gradient"], arrays["hessian"])
    regression = read_regression(arrays["regression"])
    return LearnedControlCost(regression, bool(arrays["time_varying"]), float(arrays["minimum"]))
