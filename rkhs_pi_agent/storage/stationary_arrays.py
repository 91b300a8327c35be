"""The policy kind "stationary", and the model that it was solved on, as named arrays."""

import numpy as np

from rkhs_pi_agent.data.choices import Choices
from rkhs_pi_agent.data.control_cost import ActionCost
from rkhs_pi_agent.filtering.encoding import Encoding
from rkhs_pi_agent.filtering.redundancy import Redundancy
from rkhs_pi_agent.model.discounted.compression import Compression
from rkhs_pi_agent.model.discounted.domain import Domain
from rkhs_pi_agent.model.discounted.moves import Moves
from rkhs_pi_agent.model.discounted.plant import PlantModel
from rkhs_pi_agent.model.discounted.reward import KernelReward, LearnedReward, NormReward, QuadraticReward
from rkhs_pi_agent.model.discounted.reward_scale import RewardScale
from rkhs_pi_agent.model.discounted.set_points import SetPoints
from rkhs_pi_agent.model.discounted.table import Table
from rkhs_pi_agent.model.discounted.termination import TerminationModel
from rkhs_pi_agent.model.discounted.transition import TransitionModel
from rkhs_pi_agent.numerics.expansion.function import KernelExpansion
from rkhs_pi_agent.solvers.discounted.actor import Actor, Regulator
from rkhs_pi_agent.solvers.discounted.stationary import StationaryPolicy
from rkhs_pi_agent.storage.model_arrays import read_control_cost, write_control_cost
from rkhs_pi_agent.storage.tree import Tree, from_numbered, numbered

DOMAIN = "low", "high", "circles", "binary", "levels"
TABLE = "states", "actions", "pairs", "arrivals", "rewards", "terminated"
MOVES = "rate", "last_action", "errors", "hidden", "ignored"


def write_stationary(policy: StationaryPolicy) -> Tree:
    regulator = policy.actor.regulator
    return {
        "encoding": _write_encoding(policy.encoding),
        "low": policy.low,
        "high": policy.high,
        "actor": _write_expansion(policy.actor.kernel),
        "regulator": regulator and {"gain": regulator.gain, "region": regulator.region},
        "transient": policy.actor.transient,
        "choices": policy.actor.choices and np.array(policy.actor.choices.sizes),
        "value": _write_expansion(policy.value),
        "temperature": policy.temperature,
        "form": policy.form,
        "unit": policy.unit,
        "offset": policy.offset,
    }


def read_stationary(arrays: Tree) -> StationaryPolicy:
    """Version 1 has no regulator, no transient rows, and no units."""
    regulator = Regulator(arrays["regulator"]["gain"], arrays["regulator"]["region"]) if "regulator" in arrays else None
    choices = Choices(tuple(arrays["choices"].tolist())) if "choices" in arrays else None
    return StationaryPolicy(
        encoding=_read_encoding(arrays["encoding"]),
        low=arrays["low"],
        high=arrays["high"],
        actor=Actor(_read_expansion(arrays["actor"]), regulator, arrays.get("transient"), choices),
        value=_read_expansion(arrays["value"]),
        temperature=float(arrays["temperature"]),
        form=arrays.get("form"),
        unit=float(arrays.get("unit", 1)),
        offset=float(arrays.get("offset", 0)),
    )


def write_plant(model: PlantModel) -> Tree:
    reward, termination = model.reward, model.termination
    return {
        "encoding": _write_encoding(model.encoding),
        "domain": {name: getattr(model.domain, name) for name in DOMAIN},
        "repeat": model.repeat,
        "set_points": {"differences": model.set_points.differences, "offsets": model.set_points.offsets},
        "sparsity": np.array(model.sparsity),
        "age": model.age,
        "moves": model.moves and {name: getattr(model.moves, name) for name in MOVES},
        "table": model.table and {name: getattr(model.table, name) for name in TABLE},
        "reward_scale": np.array([model.reward_scale.offset, model.reward_scale.unit]),
        "transition": _write_transition(model.transition),
        "alternatives": numbered(map(_write_transition, model.alternatives)),
        "reward": reward and _write_reward(reward),
        "termination": termination and _write_termination(termination),
    }


def read_plant(arrays: Tree) -> PlantModel:
    domain = arrays["domain"]
    set_points = SetPoints(arrays["set_points"]["differences"], arrays["set_points"]["offsets"])
    return PlantModel(
        encoding=_read_encoding(arrays["encoding"]),
        domain=Domain(*(domain[name] for name in DOMAIN)),
        repeat=int(arrays["repeat"]),
        transition=_read_transition(arrays["transition"]),
        alternatives=tuple(map(_read_transition, from_numbered(arrays.get("alternatives", {})))),
        reward=_read_reward(arrays["reward"], set_points) if "reward" in arrays else None,
        termination=_read_termination(arrays["termination"]) if "termination" in arrays else None,
        set_points=set_points,
        sparsity=float(arrays["sparsity"]),
        age=int(arrays["age"]),
        moves=Moves(*(arrays["moves"][name] for name in MOVES)) if "moves" in arrays else None,
        table=Table(*(arrays["table"][name] for name in TABLE)) if "table" in arrays else None,
        reward_scale=RewardScale(*map(float, arrays.get("reward_scale", ()))),
    )


def _write_transition(transition: TransitionModel) -> Tree:
    return {
        "increments": _write_expansion(transition.increments),
        "outputs": _write_expansion(transition.outputs),
        "residuals": transition.residuals,
        "limits": np.array([transition.max_log_noise, transition.max_leverage]),
        "error": np.array(transition.error),
    }


def _read_transition(arrays: Tree) -> TransitionModel:
    increments, outputs = _read_expansion(arrays["increments"]), _read_expansion(arrays["outputs"])
    max_log_noise, max_leverage = arrays["limits"].tolist()
    error = float(arrays.get("error", 0))
    return TransitionModel(increments, outputs, arrays["residuals"], max_log_noise, max_leverage, error)


def _write_encoding(encoding: Encoding) -> Tree:
    return {
        "centre": encoding.centre,
        "periods": encoding.periods,
        "newer": encoding.newer,
        "padding": encoding.padding,
        "constant": encoding.constant,
        "unit": encoding.unit,
        "redundancy": encoding.redundancy
        and {name: getattr(encoding.redundancy, name) for name in ("dimensions", "weights")},
    }


def _read_encoding(arrays: Tree) -> Encoding:
    centre, periods, newer, padding = (arrays[name] for name in ("centre", "periods", "newer", "padding"))
    unit, found = arrays.get("unit", np.ones(len(centre))), arrays.get("redundancy")
    redundancy = Redundancy(found["dimensions"], found["weights"]) if found else None
    return Encoding(centre, periods, newer, padding, arrays["constant"], unit, redundancy)


def _write_reward(reward: LearnedReward) -> Tree:
    if isinstance(reward, NormReward):
        return dict(vars(reward))
    if isinstance(reward, QuadraticReward):
        return {"form": reward.form, "of_next_state": reward.of_next_state}
    return {
        "start": reward.start and _write_expansion(reward.start),
        "expansion": _write_expansion(reward.expansion),
        "range": np.array([reward.low, reward.high]),
        "control_cost": reward.control_cost and write_control_cost(reward.control_cost),
        "compression": reward.compression and np.array([reward.compression.low, reward.compression.knee]),
    }


def _read_reward(arrays: Tree, set_points: SetPoints) -> LearnedReward:
    if "rows" in arrays:
        return NormReward(arrays["rows"], arrays["weights"], bool(arrays["of_next_state"]), int(arrays["order"]))
    if "form" in arrays:
        return QuadraticReward(arrays["form"], bool(arrays["of_next_state"]))
    start = _read_expansion(arrays["start"]) if "start" in arrays else None
    control_cost = read_control_cost(arrays["control_cost"]) if "control_cost" in arrays else None
    assert control_cost is None or isinstance(control_cost, ActionCost)
    low, high = arrays["range"].tolist()
    compression = Compression(*arrays["compression"].tolist()) if "compression" in arrays else None
    return KernelReward(start, _read_expansion(arrays["expansion"]), low, high, control_cost, set_points, compression)


def _write_termination(termination: TerminationModel) -> Tree:
    return {
        "log_odds": _write_expansion(termination.log_odds),
        "log_oversampling": termination.log_oversampling,
        "reward": termination.reward and _write_expansion(termination.reward),
        "range": np.array([termination.low, termination.high]),
    }


def _read_termination(arrays: Tree) -> TerminationModel:
    log_odds, reward = _read_expansion(arrays["log_odds"]), arrays.get("reward")
    low, high = arrays["range"].tolist()
    return TerminationModel(
        log_odds, float(arrays["log_oversampling"]), _read_expansion(reward) if reward else None, low, high
    )


def _write_expansion(expansion: KernelExpansion) -> Tree:
    return {
        "centre": expansion.centre,
        "scale": expansion.scale,
        "projections": expansion.projections,
        "landmarks": expansion.landmarks,
        "weights": expansion.weights,
    }


def _read_expansion(arrays: Tree) -> KernelExpansion:
    return KernelExpansion.of(*(arrays[name] for name in ("centre", "scale", "projections", "landmarks", "weights")))
