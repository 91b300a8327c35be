"""Running exports as a user's program would: in onnxruntime, or linked to a C program of their own."""

import subprocess
from contextlib import contextmanager

import numpy as np
import onnxruntime

STRICT = ["-Wall", "-Wextra", "-pedantic", "-Werror", "-Wshadow", "-Wconversion", "-Wdouble-promotion", "-O2"]
VERBS = ["init", "step", "applied", "act", "sizeof"]
DRIVER = """
#include <stdio.h>
#include <string.h>
#include "policy.h"
int main(void) {
    float given[64], action[POLICY_ACTION_SIZE] = {0};
    policy_state state;
    memset(&state, 0xff, sizeof state);
    for (int verb, status = 0; (verb = getchar()) != EOF && fread(given, sizeof given, 1, stdin); status = 0) {
        if (verb == 0) policy_init(&state);
        if (verb == 1) status = policy_step(&state, given, action);
        if (verb == 2) status = policy_applied(&state, given);
        if (verb == 3) status = policy_act(given, action);
        if (verb == 4) status = (int)sizeof state;
        printf("%d", status);
        for (int i = 0; i < POLICY_ACTION_SIZE; ++i) printf(" %.9g", (double)action[i]);
        puts("");
        fflush(stdout);
    }
    return 0;
}
"""


@contextmanager
def c_program(source, *flags):
    """Yields a function from one of the `VERBS` and its array to the status, followed by the action."""
    (driver := source.with_name("driver.c")).write_text(DRIVER)
    program = driver.with_suffix("")
    subprocess.run(["cc", "-std=c99", *STRICT, *flags, source, driver, "-o", program, "-lm"], check=True)
    with subprocess.Popen([program], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as child:

        def call(verb, values=(0,)):
            child.stdin.write(bytes([VERBS.index(verb)]) + np.resize(np.asarray(values, np.float32), 64).tobytes())
            return np.array(child.stdout.readline().split(), dtype=np.float32)

        yield call


@contextmanager
def running(path):
    """Yields a function from observations to actions, for an export without memory."""
    if path.suffix == ".c":
        with c_program(path) as call:
            yield lambda rows: np.array([call("act", row)[1:] for row in rows])
    else:
        session = onnxruntime.InferenceSession(path)
        yield lambda rows: session.run(["action"], {"observation": np.asarray(rows, np.float32)})[0]


@contextmanager
def stepping(path):
    """Yields `step(observation, starts, applied)`, where any `applied` is the action that the plant last got."""
    if path.suffix == ".onnx":
        yield _onnx_stepper(onnxruntime.InferenceSession(path))
        return
    with c_program(path) as call:

        def step(observation, starts, applied=None):
            if starts:
                call("init")
            if applied is not None:
                call("applied", applied)
            return call("step", observation)[1:]

        yield step


def _onnx_stepper(session):
    memory = np.zeros((1, session.get_inputs()[1].shape[1]), np.float32)

    def step(observation, starts, applied=None):
        if starts:
            memory[:] = 0
        if applied is not None:
            memory[0, : len(applied) + 1] = [*applied, 1]
        inputs = {"observation": np.array([observation], np.float32), "memory": memory}
        action, memory[:] = session.run(["action", "next_memory"], inputs)
        return action[0]

    return step
