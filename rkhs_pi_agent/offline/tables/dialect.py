"""The options that settle a file which can be read in two ways."""

from dataclasses import dataclass

from rkhs_pi_agent.offline.tables.cells import DECIMAL_MARKS
from rkhs_pi_agent.offline.tables.dates import DATE_ORDERS
from rkhs_pi_agent.settings import number


@dataclass(frozen=True)
class Dialect:
    """The fields are those of `read_log`."""

    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None
    missing: tuple[str, ...] = ()
    period: float | None = None
    find_time: bool = True
    has_switches: bool = False  # whether actions may be words such as on and off

    def __post_init__(self) -> None:
        for name, choices in (("decimal", DECIMAL_MARKS), ("date_order", DATE_ORDERS)):
            if getattr(self, name) not in (None, *choices):
                raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}, got {getattr(self, name)!r}")
        if self.period is not None:
            number("period", self.period, 1e-12, 1e18)

    @property
    def marks(self) -> tuple[str, ...]:
        return (self.decimal,) if self.decimal else DECIMAL_MARKS
