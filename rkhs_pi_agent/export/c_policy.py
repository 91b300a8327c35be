"""A `FlatPolicy` as C functions, of which the last is `propose`."""

from collections.abc import Iterator

from rkhs_pi_agent.export.c_text import Function, Table, literal, tables
from rkhs_pi_agent.export.flat_policy import FlatPolicy, Inputs, Kernels, Schedule


def policy_functions(policy: FlatPolicy) -> Iterator[Function]:
    if policy.schedule:
        yield Function.of("static int step_of(const float observation[])", _step(policy.schedule))
    yield Function.of("static void encode(const float x[], float inputs[])", _encoding(policy.inputs))
    yield Function.of(
        "static void expand(const float inputs[], int step, float sums[])",
        _expansion(policy),
        kernel=policy.kernels.landmarks.shape[2] if policy.kernels else 0,
    )
    size, from_rest = policy.inputs.size, policy.at_rest is not None
    yield Function.of(
        "static void propose(const float x[], int step, float outputs[])",
        _proposal(policy),
        inputs=size,
        rested=size * from_rest,
        rested_sums=policy.weights.shape[1] * from_rest,
    )


def _step(schedule: Schedule) -> Iterator[str]:
    clock = schedule.clock
    yield f"const float ticks = (observation[{schedule.time_index}] - {literal(clock.origin)}) / {literal(clock.tick)};"
    yield f"return (int)lrintf(clip(ticks, 0.0f, {literal(len(schedule.bases) - 1)}));"


def _encoding(inputs: Inputs) -> Iterator[str | Table]:
    count = len(inputs.entries)
    yield from tables(entries=inputs.entries, centre=inputs.centre, factors=inputs.factors)
    yield f"""
        for (int i = 0; i < {count}; ++i)
            inputs[i] = (x[WHOLE(entries[i])] - REAL(centre[i])) * REAL(factors[i]);
        """
    if frames := inputs.frames:
        yield from tables(newer=frames.newer, padding=frames.padding, periods=frames.periods, is_older=frames.mask)
        yield f"""
            for (int i = 0; i < {count}; ++i) {{
                const float own = x[WHOLE(entries[i])], difference = wrap(x[WHOLE(newer[i])] - own, REAL(periods[i]));
                if (WHOLE(is_older[i]))
                    inputs[i] = own == REAL(padding[i]) ? 0.0f : difference * REAL(factors[i]);
            }}
            """
    if inputs.angles:
        yield f"""
            for (int i = {inputs.plain}; i < {count}; ++i) {{
                inputs[i + {inputs.angles}] = sinf(inputs[i]);
                inputs[i] = cosf(inputs[i]);
            }}
            """
    if inputs.bounds is not None:
        yield Table("input_bounds", inputs.bounds)
        yield f"""
            for (int i = 0; i < {inputs.size}; ++i)
                inputs[i] = clip(inputs[i], REAL(input_bounds[0][i]), REAL(input_bounds[1][i]));
            """


def _expansion(policy: FlatPolicy) -> Iterator[str | Table]:
    first = policy.kernels.size if policy.kernels else 0
    yield Table("weights", policy.weights)
    yield f"""
        for (int a = 0; a < {policy.weights.shape[1]}; ++a)
            sums[a] = affine(&weights[step][a][{first}], inputs, {policy.inputs.size});
        """
    if policy.kernels:
        yield from _kernel_sums(policy, policy.kernels)


def _kernel_sums(policy: FlatPolicy, kernels: Kernels) -> Iterator[str | Table]:
    (metrics, count, rank), point, basis = kernels.landmarks.shape[1:], "sum", "0"
    if policy.schedule:
        basis = "WHOLE(bases[step])"
        yield Table("bases", policy.schedule.bases)
    if kernels.boxes is not None:
        point = "clip(sum, REAL(boxes[basis][0][axis]), REAL(boxes[basis][1][axis]))"
        yield Table("boxes", kernels.boxes)
    # With the landmarks innermost, a compiler can vectorise the distances without reordering a sum.
    yield from tables(projections=kernels.projections, landmarks=kernels.landmarks.swapaxes(2, 3))
    yield f"""
        for (int metric = 0; metric < {metrics}; ++metric) {{
            const int basis = {basis};
            for (int j = 0; j < {count}; ++j)
                kernel[j] = 1.0f;
            for (int r = 0; r < {rank}; ++r) {{
                const int axis = metric * {rank} + r;
                const float sum = affine(projections[basis][axis], inputs, {policy.inputs.size});
                const float point = {point};
                for (int j = 0; j < {count}; ++j) {{
                    const float offset = point - REAL(landmarks[basis][metric][r][j]);
                    kernel[j] += offset * offset;
                }}
            }}
            for (int j = 0; j < {count}; ++j)
                kernel[j] = 1.0f / {"kernel[j]" if kernels.power == 1 else "(kernel[j] * kernel[j])"};
            for (int a = 0; a < {policy.weights.shape[1]}; ++a)
                for (int j = 0; j < {count}; ++j)
                    sums[a] += REAL(weights[step][a][metric * {count} + j]) * kernel[j];
        }}
        """


def _proposal(policy: FlatPolicy) -> Iterator[str | Table]:
    size, actions = policy.inputs.size, policy.weights.shape[1]
    yield "encode(x, inputs);"
    yield "expand(inputs, step, outputs);"
    if policy.at_rest is not None:
        yield Table("at_rest", policy.at_rest)
        yield f"""
            for (int i = 0; i < {size}; ++i)
                rested[i] = REAL(at_rest[i]) * inputs[i];
            expand(rested, step, rested_sums);
            for (int a = 0; a < {actions}; ++a)
                outputs[a] -= rested_sums[a];
            """
    if regulator := policy.regulator:
        yield from tables(gain=regulator.gain, region=regulator.region)
        yield f"""
            float distance = 0.0f;
            for (int r = 0; r < {len(regulator.region)}; ++r) {{
                const float offset = affine(region[r], inputs, {size});
                distance += offset * offset;
            }}
            distance = clip(distance, 0.0f, 1e9f);
            for (int a = 0; a < {actions}; ++a)
                outputs[a] += (affine(gain[a], inputs, {size}) - outputs[a]) / (1.0f + distance * distance);
            """
    if policy.is_clipped:
        yield f"""
            for (int a = 0; a < {actions}; ++a)
                outputs[a] = clip(outputs[a], -1.0f, 1.0f);
            """
