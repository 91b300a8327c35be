"""Validation of the numbers that users pass as keywords, options and actions."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def finite_array(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """Return `value` as a float array of `shape`, in which -1 stands for any length."""
    try:
        given = np.array(value, dtype=float)
        regrouped = given.ndim == len(shape) == 2 and given.shape[1] > shape[1] and len(given) > 1
        array = np.array(np.nan) if regrouped else given.reshape(shape)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        wanted = f"finite numbers of shape {shape}".replace("-1", "n") if shape else "one finite number"
        raise ValueError(f"{name} must be {wanted}, got {value!r}")
    return array


def non_negative(name: str, value: Any) -> float:
    number = float(finite_array(name, value, ()))
    if number < 0:
        raise ValueError(f"{name} must be zero or more, got {value!r}")
    return number
