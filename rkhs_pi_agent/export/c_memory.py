"""The parts of a controller that remember, as C: the state's fields, the readouts, the filter and the limits."""

from collections.abc import Iterator
from dataclasses import dataclass

from rkhs_pi_agent.export.c_text import Function, Table, tables
from rkhs_pi_agent.export.flat_controller import FlatController, FlatFilter, FlatGuard, FlatReadout

_BYTES = {"float": 4, "short": 2, "unsigned char": 1}


@dataclass(frozen=True)
class Field:
    kind: str
    name: str
    length: int | None = None

    def __str__(self) -> str:
        return f"{self.kind} {self.name}{'' if self.length is None else f'[{self.length}]'};"


def state_fields(controller: FlatController) -> list[Field]:
    """The widest come first, so that there is no padding between them. An episode starts from zeros."""
    if not controller.has_memory:
        return [Field("unsigned char", "unused")]
    fields = [Field("float", "action", controller.action_size)]
    for name, readout in controller.readouts.items():
        fields.append(Field("float", f"{name}_levels", len(readout.centre)))
        if len(readout.lagged):
            fields.append(Field("float", f"{name}_rings", len(readout.lagged)))
            fields.append(Field("unsigned char", f"{name}_heads", len(readout.channels)))
    fields += [Field("short", "step"), Field("unsigned char", "has_action"), Field("unsigned char", "has_begun")]
    return sorted(fields, key=lambda each: -_BYTES[each.kind])


def state_bytes(controller: FlatController) -> int:
    """Rounded up to whole floats, as most compilers do."""
    size = sum(_BYTES[each.kind] * (each.length or 1) for each in state_fields(controller))
    return size + -size % _BYTES["float"]


def memory_functions(controller: FlatController, state_type: str) -> Iterator[Function]:
    """`estimate` if there is a filter, and `limit` unless the actions are discrete."""
    first = f"{state_type} *state, const float observation[]"
    for name, readout in controller.readouts.items():
        size, has_past = len(readout.centre), len(readout.lagged) > 0
        if has_past or name == "filter":
            signature = (
                f"static void {name}_change(const float before[], const float after[], float changes[], int count)"
            )
            yield Function.of(signature, _change(name, readout))
        signature = f"static void {name}_read({first}, float outputs[])"
        parts = _readout(name, readout, controller.observation_size)
        yield Function.of(signature, parts, levels=size, changes=size * has_past)
    if controller.filter:
        yield Function.of(f"static void estimate({first}, float x[])", _filter(controller, controller.filter))
    if controller.units.choices:
        return
    actions, constraints = controller.action_size, len(controller.guard.slopes) if controller.guard else 0
    signature = f"static void limit({first}, float scaled[])"
    yield Function.of(signature, _limits(controller), low=actions, high=actions, excess=constraints)


def _change(name: str, readout: FlatReadout) -> Iterator[str | Table]:
    change = "after[i] - before[i]"
    if readout.periods.any():
        change = f"wrap({change}, REAL({name}_periods[i]))"
        yield Table(f"{name}_periods", readout.periods)
    yield f"""
        for (int i = 0; i < count; ++i)
            changes[i] = {change};
        """
    for first, second in readout.circles:
        yield f"changes[{first}] = 0.0f;"
        yield f"changes[{second}] = before[{first}] * after[{second}] - before[{second}] * after[{first}];"


def _readout(name: str, readout: FlatReadout, observed: int) -> Iterator[str | Table]:
    size = len(readout.centre)
    yield from (Table(f"{name}_{part}", getattr(readout, part)) for part in ("resting", "centre", "levels"))
    yield f"""
        memcpy(levels, observation, {observed} * sizeof *levels);
        for (int a = 0; a < {len(readout.resting)}; ++a)
            levels[{observed} + a] = state->has_action ? state->action[a] : REAL({name}_resting[a]);
        """
    if len(readout.lagged):
        yield f"{name}_change(state->has_begun ? state->{name}_levels : levels, levels, changes, {size});"
    yield f"""
        for (int i = 0; i < {size}; ++i) {{
            state->{name}_levels[i] = levels[i];
            levels[i] -= REAL({name}_centre[i]);
        }}
        for (int o = 0; o < {len(readout.levels)}; ++o)
            outputs[o] = affine({name}_levels[o], levels, {size});
        """
    if len(readout.lagged):
        yield from _rings(name, readout)


def _rings(name: str, readout: FlatReadout) -> Iterator[str | Table]:
    yield Table(f"{name}_channels", readout.channels)
    yield Table(f"{name}_depths", readout.depths[readout.channels])
    yield Table(f"{name}_lagged", readout.lagged)
    yield f"""
        /* Each channel's changes are in a ring of their own, with the newest at its head. */
        for (int c = 0, first = 0; c < {len(readout.channels)}; ++c) {{
            const int depth = WHOLE({name}_depths[c]);
            float *ring = state->{name}_rings + first;
            int at = (state->{name}_heads[c] + depth - 1) % depth;
            state->{name}_heads[c] = (unsigned char)at;
            ring[at] = changes[WHOLE({name}_channels[c])];
            for (int lag = 0; lag < depth; ++lag) {{
                const float change = ring[at];
                for (int o = 0; o < {len(readout.levels)}; ++o)
                    outputs[o] += REAL({name}_lagged[first + lag][o]) * change;
                at = at + 1 < depth ? at + 1 : 0;
            }}
            first += depth;
        }}
        """


def _filter(controller: FlatController, filter_: FlatFilter) -> Iterator[str | Table]:
    observed, errors = controller.observation_size, len(filter_.readout.levels)
    yield Table("origin", controller.origin)
    yield "filter_read(state, observation, x);"
    for first, second in filter_.readout.circles:
        yield f"const float angle_{first} = atan2f(observation[{second}], observation[{first}]) + x[{second}];"
    yield f"""
        for (int i = 0; i < {observed}; ++i)
            x[i] += observation[i] - REAL(origin[i]);
        """
    for first, second in filter_.readout.circles:
        yield f"x[{first}] = cosf(angle_{first});\nx[{second}] = sinf(angle_{first});"
    for at, (output, set_point) in enumerate(filter_.tracked, errors):
        yield f"x[{at}] = x[{output}] - (observation[{set_point}] - REAL(origin[{output}]));\nx[{set_point}] = 0.0f;"
    if filter_.rate is not None:
        yield f"""
            for (int a = 0; a < {controller.action_size}; ++a)
                x[{errors + len(filter_.tracked)} + a] = state->filter_levels[{observed} + a];
            """


def _limits(controller: FlatController) -> Iterator[str | Table]:
    reach = "2.0f"
    if controller.max_rate is not None:
        reach = "state->has_action ? REAL(max_rate[a]) : 2.0f"
        yield Table("max_rate", controller.max_rate)
    yield f"""
        for (int a = 0; a < {controller.action_size}; ++a) {{
            const float reach = {reach};
            low[a] = clip(state->action[a] - reach, -1.0f, 1.0f);
            high[a] = clip(state->action[a] + reach, -1.0f, 1.0f);
            scaled[a] = clip(scaled[a], low[a], high[a]);
        }}
        """
    yield from _guard(controller.guard) if controller.guard else ["(void)observation;"]


def _guard(guard: FlatGuard) -> Iterator[str | Table]:
    constraints, actions = guard.slopes.shape
    yield from tables(slopes=guard.slopes)
    yield f"""
        guard_read(state, observation, excess);
        for (int pass = 0; pass < {guard.rounds}; ++pass) {{
            int worst = 0;
            float most = 0.0f;
            for (int m = 0; m < {constraints}; ++m) {{
                float breach = excess[m];
                for (int a = 0; a < {actions}; ++a)
                    breach += REAL(slopes[m][a]) * scaled[a];
                if (breach > most) {{
                    worst = m;
                    most = breach;
                }}
            }}
            for (int a = 0; a < {actions}; ++a)
                scaled[a] = clip(scaled[a] - most * REAL(slopes[worst][a]), low[a], high[a]);
        }}
        """
