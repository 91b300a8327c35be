"""A controller's filter as named arrays. The names are in users' files."""

from rkhs_pi_agent.filtering.filter import Filter, Readout
from rkhs_pi_agent.filtering.geometry import Geometry
from rkhs_pi_agent.storage.tree import Tree


def write_filter(filter_: Filter) -> Tree:
    return {
        "readout": write_readout(filter_.readout),
        "dead_time": filter_.dead_time,
        "tracked": filter_.tracked,
        "rate": filter_.rate,
        "largest_change": filter_.largest_change,
        "predicts": filter_.predicts,
    }


def read_filter(arrays: Tree) -> Filter:
    readout, dead_time = read_readout(arrays["readout"]), int(arrays["dead_time"])
    return Filter(
        readout, dead_time, arrays["tracked"], arrays.get("rate"), arrays["largest_change"], bool(arrays["predicts"])
    )


def write_readout(readout: Readout) -> Tree:
    return {
        "periods": readout.geometry.periods,
        "circles": readout.geometry.circles,
        "centre": readout.centre,
        "resting": readout.resting,
        "lagged": readout.lagged,
        "levels": readout.levels,
    }


def read_readout(arrays: Tree) -> Readout:
    geometry = Geometry(arrays["periods"], arrays["circles"])
    return Readout(geometry, *(arrays[name] for name in ("centre", "resting", "lagged", "levels")))
