"""How far learning has got, judged by the buffer's rewards in the order that they came."""

import numpy as np

from rkhs_pi_agent.data.sample import Sample
from rkhs_pi_agent.diagnosis.held_out import MIN_ROWS


def progress(sample: Sample) -> float:
    """Of the gain over the first tenth of the transitions, the share that the latest third added beyond chance.

    The measure is the reward of a step, or where episodes terminate, of an episode.
    """
    known = np.flatnonzero(np.isfinite(sample.costs))
    if len(known) < MIN_ROWS or np.isnan(sample.action_stds[known]).any():  # a log is no learning curve
        return np.nan
    parts = np.array_split(known, 30)
    totals = np.array([-sample.costs[part].sum() for part in parts])
    counts = np.array([sample.first[part].sum() if sample.ended.any() else len(part) for part in parts])
    start, middle, end = (totals[part].sum() / max(counts[part].sum(), 1) for part in np.s_[:3, 10:20, 20:])
    chance = 0 if sample.ended.any() else np.std(totals[10:] / counts[10:]) * np.sqrt(2 / 10)
    return float(np.clip((end - middle - chance) / (max(end - start, 0) + chance + 1e-300), 0, 1))


def shortfall(sample: Sample) -> float:
    """Of the way from the lowest tenth of the rewards to the best, what the latest third of the transitions lacks."""
    rewards = -sample.costs[np.isfinite(sample.costs) & ~sample.ended]
    if len(rewards) < MIN_ROWS or np.isnan(sample.action_stds).any():
        return np.nan
    low, best = np.quantile(rewards, 0.1), np.sort(rewards)[-3]
    return float((best - rewards[-len(rewards) // 3 :].mean()) / (best - low)) if best > low else np.nan
