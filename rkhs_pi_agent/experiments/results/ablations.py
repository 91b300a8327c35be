"""Sections that set a group's runs with one change beside its default runs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from rkhs_pi_agent.experiments.results.cells import NOT_MEASURED, Target, account, machines_differ, table
from rkhs_pi_agent.experiments.results.groups import Group


@dataclass(frozen=True, kw_only=True)
class Ablation(Group):
    """Runs with other settings or steps, beside the group's own runs on the same seeds."""

    label: str

    def figures(self) -> str:
        defaults = replace(self, settings={}, budget_scale=1.0)._results()
        rows, medians = [], []
        for task, runs in self._results().items():
            by_seed = {run["seed"]: run for run in defaults[task]}
            pairs = [(run, by_seed[run["seed"]]) for run in runs if run["seed"] in by_seed]
            if not pairs:
                rows.append({"Task": task.name, self.label: NOT_MEASURED})
                continue
            changed, default = ([task.normalise(run["score"]) for run in side] for side in zip(*pairs, strict=True))
            medians.append((np.median(changed), np.median(default)))
            rows.append({"Task": task.name, self.label: _each(changed), "Default": _each(default), **account(runs)})
        if not medians:
            return table(rows)
        here, by_default = np.mean(medians, axis=0)
        means = f"the mean of the medians is **{here:.2f}**, and by default **{by_default:.2f}**"
        return f"Over {len(medians)} tasks, {means}. The table has each seed's normalised score.\n\n{table(rows)}"


@dataclass(frozen=True, kw_only=True)
class SensorCost(Group):
    """The group's own runs, beside these with perfect sensors."""

    each: Target
    perfect_sensors: bool = True

    def figures(self) -> str:
        sensed, perfect = replace(self, perfect_sensors=False)._measured(), self._measured()
        rows, compared = [], []
        for task, runs in perfect.items():
            pairs = list(zip(sensed.get(task, []), runs, strict=False))
            compared += pairs
            row = {"Task": task.name, "Normalised, with perfect sensors": f"{task.normalise(runs[0]['score']):.2f}"}
            for label, name in {"CPU": "cpu_seconds", "Peak memory": "peak_mib"}.items():
                row[label] = self.each.spread([own[name] / other[name] for own, other in pairs]) if pairs else ""
            rows.append(row | {"Target": self.each.bound()})
        return f"{machines_differ(chain(*compared))}\n\n{table(rows)}".strip()


def _each(scores: Sequence[float]) -> str:
    return ", ".join(f"{score:.2f}".replace("-", "−") for score in scores)
