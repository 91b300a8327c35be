"""Importing the libraries that only some users install."""

from importlib import import_module
from typing import Any


def require(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        missing = (error.name or module).partition(".")[0]
        raise ImportError(
            f"this needs {missing}: install the '{extra}' extra, with pip install '.[{extra}]' "
            "in the rkhs-pi-agent checkout"
        ) from error
