"""The policy kinds "look-ahead" and "linear" as named arrays."""

from rkhs_pi_agent.linear.expansion import Expansion
from rkhs_pi_agent.linear.laplace import Laplace
from rkhs_pi_agent.linear.look_ahead import ExpectedCost
from rkhs_pi_agent.linear.policy import LinearSolution
from rkhs_pi_agent.numerics.gp.kernels import Gaussian
from rkhs_pi_agent.numerics.gp.nystrom import Basis
from rkhs_pi_agent.numerics.polynomials import Quadratic
from rkhs_pi_agent.solvers.finite_horizon.cost_to_go import CostToGo
from rkhs_pi_agent.solvers.finite_horizon.look_ahead import Actor, LookAhead
from rkhs_pi_agent.solvers.finite_horizon.plan import Plan
from rkhs_pi_agent.storage.model_arrays import read_control_cost, read_dynamics, write_control_cost, write_dynamics
from rkhs_pi_agent.storage.tree import Tree, from_table, table


def write_plan(plan: Plan) -> Tree:
    """Steps that share a basis refer to it by number."""
    used = [each.cost_to_go.basis for each in plan.look_aheads] + [each.basis for each in plan.actors]
    bases = {id(basis): basis for basis in used}
    numbers = {key: number for number, key in enumerate(bases)}
    values = [_write_look_ahead(each) | {"basis": numbers[id(each.cost_to_go.basis)]} for each in plan.look_aheads]
    actors, corrections = (
        [{"basis": numbers[id(each.basis)], "affine": each.affine, "weights": each.weights} for each in fits]
        for fits in (plan.actors, plan.corrections)
    )
    return {
        "dynamics": write_dynamics(plan.dynamics),
        "control_cost": write_control_cost(plan.control_cost),
        "bases": table([_write_basis(basis) for basis in bases.values()]),
        "values": table(values),
        "actors": table(actors),
        "corrections": table(corrections) if corrections else None,
        "temperature": plan.temperature,
        "looks_ahead": plan.looks_ahead,
        "step_size": plan.step_size,
    }


def read_plan(arrays: Tree) -> Plan:
    bases = [_read_basis(row) for row in from_table(arrays["bases"])]
    actors, corrections = (
        tuple(Actor(bases[row["basis"]], row["affine"], row["weights"]) for row in from_table(arrays.get(name, {})))
        for name in ("actors", "corrections")
    )
    return Plan(
        dynamics=read_dynamics(arrays["dynamics"]),
        control_cost=read_control_cost(arrays["control_cost"]),
        look_aheads=tuple(_read_look_ahead(row, bases[row["basis"]]) for row in from_table(arrays["values"])),
        actors=actors,
        corrections=corrections,
        temperature=float(arrays["temperature"]),
        looks_ahead=bool(arrays["looks_ahead"]),
        step_size=float(arrays["step_size"]),
    )


def write_linear(solution: LinearSolution) -> Tree:
    jumps = [
        {"step": step, "scales": cost.scales, "points": cost.points, "costs": cost.costs}
        for step, cost in solution.jumps.items()
    ]
    return {
        "psi": table([_write_psi(psi) for psi in solution.psis]),
        "temperature": solution.temperature,
        "dynamics": write_dynamics(solution.dynamics),
        "control_cost": write_control_cost(solution.control_cost),
        "jumps": table(jumps) if jumps else None,
    }


def read_linear(arrays: Tree) -> LinearSolution:
    jumps = from_table(arrays.get("jumps", {}))
    return LinearSolution(
        psis=tuple(map(_read_psi, from_table(arrays["psi"]))),
        temperature=float(arrays["temperature"]),
        dynamics=read_dynamics(arrays["dynamics"]),
        control_cost=read_control_cost(arrays["control_cost"]),
        jumps={int(row["step"]): ExpectedCost(row["scales"], row["points"], row["costs"]) for row in jumps},
    )


def _write_basis(basis: Basis) -> Tree:
    return {
        "centre": basis.centre,
        "whitening": basis.whitening,
        "length_scale": basis.length_scale,
        "low": basis.low,
        "high": basis.high,
        "landmarks": basis.landmarks,
    }


def _read_basis(row: Tree) -> Basis:
    return Basis(row["centre"], row["whitening"], float(row["length_scale"]), row["low"], row["high"], row["landmarks"])


def _write_look_ahead(look_ahead: LookAhead) -> Tree:
    value = look_ahead.cost_to_go
    return {
        "floor": value.floor,
        "scale": value.scale,
        "constant": value.quadratic.constant,
        "gradient": value.quadratic.slope,
        "hessian": value.quadratic.curvature,
        "weights": value.weights,
        "newton": look_ahead.newton,
    }


def _read_look_ahead(row: Tree, basis: Basis) -> LookAhead:
    quadratic = Quadratic(float(row["constant"]), row["gradient"], row["hessian"])
    value = CostToGo(basis, float(row["floor"]), float(row["scale"]), quadratic, row["weights"])
    return LookAhead(value, row["newton"])


def _write_psi(psi: Expansion | Laplace) -> Tree:
    if isinstance(psi, Laplace):
        fallback = {"peak": psi.peak, "modes": psi.modes, "log_heights": psi.log_heights, "precisions": psi.precisions}
        return _write_psi(psi.expansion) | fallback
    return {
        "length_scales": psi.kernel.length_scales,
        "centres": psi.centres,
        "alpha": psi.alpha,
        "log_scale": psi.log_scale,
    }


def _read_psi(row: Tree) -> Expansion | Laplace:
    expansion = Expansion(Gaussian(row["length_scales"]), row["centres"], row["alpha"], float(row["log_scale"]))
    if "modes" not in row:
        return expansion
    return Laplace(expansion, float(row["peak"]), row["modes"], row["log_heights"], row["precisions"])
