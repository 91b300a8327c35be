"""The pieces of a C file: functions, and the constant tables that they read."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from textwrap import dedent, fill, indent

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array


@dataclass(frozen=True)
class Table:
    """Of floats, which are read with REAL(), or of integers, which are read with WHOLE()."""

    name: str
    values: Array

    @property
    def is_whole(self) -> bool:
        return self.values.dtype.kind in "ib"

    @property
    def bytes(self) -> int:
        return self.values.size * (2 if self.is_whole else 4)

    def __str__(self) -> str:
        kind, shape = "short" if self.is_whole else "float", "".join(f"[{size}]" for size in self.values.shape)
        return f"static const {kind} {self.name}{shape} IN_FLASH = {self._initialiser(self.values)};\n"

    def _initialiser(self, values: Array) -> str:
        if values.ndim > 1:
            return "{\n" + indent(",\n".join(map(self._initialiser, values)), "  ") + "\n}"
        cells = ", ".join(map(str, values.astype(int)) if self.is_whole else map(literal, values))
        return fill(f"{{{cells}}}", 110, subsequent_indent=" ", break_on_hyphens=False)


@dataclass(frozen=True)
class Function:
    signature: str
    statements: tuple[str, ...]
    tables: tuple[Table, ...] = ()
    arrays: Mapping[str, int] = field(default_factory=dict)  # the lengths of its local arrays of floats

    @classmethod
    def of(cls, signature: str, parts: Iterable[str | Table], **arrays: int) -> "Function":
        """`parts` are its statements, mixed with the tables that they bring in. An array of no length is left out."""
        parts = list(parts)
        statements = tuple(dedent(each).strip() for each in parts if isinstance(each, str))
        tables = tuple(each for each in parts if isinstance(each, Table))
        return cls(signature, statements, tables, {name: length for name, length in arrays.items() if length})

    def __str__(self) -> str:
        arrays = ", ".join(f"{name}[{length}]" for name, length in self.arrays.items())
        body = "\n".join([f"float {arrays};", *self.statements] if arrays else self.statements)
        return f"{self.signature}\n{{\n{indent(body, '    ')}\n}}\n"


def tables(**values: Array) -> list[Table]:
    return [Table(name, each) for name, each in values.items()]


def literal(value: float) -> str:
    """The shortest text that reads back as the same float32."""
    return f"{np.float32(value)!s}f"
