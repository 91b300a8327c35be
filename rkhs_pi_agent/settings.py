"""What a user may choose. The defaults serve every environment."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, fields
from difflib import get_close_matches
from numbers import Real
from typing import Any, Literal, get_args, get_origin

MAX_RANK = 2_000
MAX_HISTORY = 128
MAX_THREADS = 256
MAX_BUFFER_SIZE = 10_000_000

NETWORK_SETTINGS = frozenset(
    """action_noise batch_size clip_range clip_range_vf ent_coef gae_lambda gradient_steps learning_rate
    learning_starts max_grad_norm n_epochs n_steps normalize_advantage optimize_memory_usage policy_delay
    policy_kwargs replay_buffer_class replay_buffer_kwargs sde_sample_freq target_entropy
    target_kl target_noise_clip target_policy_noise target_update_interval tau train_freq use_sde
    use_sde_at_warmup vf_coef""".split()  # noqa: SIM905
)


@dataclass(frozen=True)
class Settings:
    """Keywords of `RKHSPI`. docs/api.md has their defaults, and docs/paper.md those of the paper's estimator."""

    estimator: Literal["log", "linear"] = "log"  # what is regressed: -λ log Ψ̄, or Ψ̄ as in the paper
    gamma: float | None = None  # the discount, where there is no horizon
    rank: int | None = None  # landmarks of Ψ̄
    buffer_size: int = 1_000_000  # transitions
    exploration: Literal["optimistic", "passive"] = "optimistic"  # around a plan, or around zero action
    exploration_std: float | None = None  # as a share of half the action's range
    history: str | int = "auto"  # the steps that the filter remembers
    authority: float | None = None  # how far exploration may leave a baseline, as a share of the action's range

    weights: Literal["both", "printed", "none"] = "both"  # where the importance weights enter

    # These apply to estimator="linear" alone.
    operator: Literal["low-rank", "two-sided", "exact", "basic"] = "low-rank"  # the estimate of U
    bandwidth: str | float = "held-out"  # or "median", the paper's rule, or a length scale
    act_by: Literal["look-ahead", "gradient"] = "look-ahead"  # "gradient" is λ∇Ψ̄/Ψ̄
    phi: Literal["cost-model", "kernel"] = "cost-model"  # how Φ is learned from rewards
    fallback: bool = True  # a Laplace approximation of Ψ̄ far from the samples
    mirror: bool = True  # add each transition's antithetic twin

    def __post_init__(self) -> None:
        for field in fields(self):
            value, choices = getattr(self, field.name), get_args(field.type)
            if get_origin(field.type) is Literal and value not in choices:
                raise ValueError(f"{field.name} must be one of {', '.join(map(repr, choices))}, got {value!r}")
            if field.type is bool and not isinstance(value, bool):
                raise ValueError(f"{field.name} must be True or False, got {value!r}")
        checked: dict[str, Any] = {
            "buffer_size": whole_number("buffer_size", self.buffer_size, 1, MAX_BUFFER_SIZE),
        }
        if self.gamma is not None:
            checked["gamma"] = number("gamma", self.gamma, 0, 0.9999)
        if self.exploration_std is not None:
            checked["exploration_std"] = number("exploration_std", self.exploration_std, 1e-4, 10)
        if self.history != "auto":
            checked["history"] = whole_number("history, unless 'auto',", self.history, 0, MAX_HISTORY)
        if self.authority is not None:
            checked["authority"] = number("authority", self.authority, 1e-4, 1)
        if self.rank is not None:
            checked["rank"] = whole_number("rank", self.rank, 1, MAX_RANK)
        if self.bandwidth not in ("held-out", "median"):
            checked["bandwidth"] = number("bandwidth, unless 'held-out' or 'median',", self.bandwidth, 1e-12, 1e12)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any], others: Iterable[str] = ()) -> "Settings":
        """`others` are the caller's own keywords, which a misspelt one may have meant."""
        names = [field.name for field in fields(cls)]
        for name in sorted(keywords.keys() - NETWORK_SETTINGS - set(names)):
            close = get_close_matches(name, [*names, *others], 1, 0.7)
            hint = f"did you mean {close[0]}?" if close else f"choose from {', '.join(names)}"
            raise TypeError(f"RKHSPI has no setting {name!r}: {hint}")
        if ignored := sorted(keywords.keys() & NETWORK_SETTINGS):
            warnings.warn(
                f"RKHSPI ignores {', '.join(ignored)}, which only SB3's own algorithms use: "
                f"remove {'them' if len(ignored) > 1 else 'it'}",
                stacklevel=3,
            )
        settings = cls(**{name: value for name, value in keywords.items() if name in names})
        linear_only = names[names.index("operator") :]
        idle = [name for name in linear_only if getattr(settings, name) != getattr(cls, name)]
        idle += ["weights='printed'"] * (settings.weights == "printed")
        if idle and settings.estimator != "linear":
            warnings.warn(f"{', '.join(idle)} only affects estimator='linear': set that too", stacklevel=3)
        return settings


def thread_count(n_threads: Any) -> int:
    return whole_number("n_threads", n_threads, 1, MAX_THREADS)


def number(name: str, value: Any, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise ValueError(f"{name} must be a number from {low:g} to {high:g}, got {value!r}")
    return float(value)


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high or value % 1:
        raise ValueError(f"{name} must be a whole number from {low:,} to {high:,}, got {value!r}")
    return int(float(value))
