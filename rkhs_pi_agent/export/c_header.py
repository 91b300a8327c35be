"""The header of an exported C file: what the inputs and outputs are, how to call it, and what it needs of a board."""

import re
from collections.abc import Iterator
from textwrap import wrap

from rkhs_pi_agent.export.c_memory import state_bytes, state_fields
from rkhs_pi_agent.export.c_source import BANNER, CSource
from rkhs_pi_agent.export.interface import Interface, printable

_REFUSAL = (
    "Writes the action and returns 0. If an entry of the observation is NaN or infinite, it returns 1 and leaves the "
    "action and the state as they were. It allocates nothing."
)
_WITH_MEMORY = {
    "state": "The controller's memory. Keep one for each plant, and leave its fields to these functions.",
    "init": "Forgets the past. Call it before the first step of each run.",
    "step": f"Call it once in each sampling period. {_REFUSAL}",
    "applied": (
        "Tells the controller the action that the plant really got, where that is not the one from the latest step. "
        "For a start without a bump, call it after {name}_init with the action that the plant has been resting under. "
        "It returns 0, or 1 without effect if an entry is NaN or infinite, or is no option of a discrete action."
    ),
    "act": (
        "{name}_step with one static state, so it serves one plant and one thread. Like predict without episode_start, "
        "it starts afresh if the time goes back or a reading jumps much further than any did in the data."
    ),
}
_WITHOUT_MEMORY = {
    "state": "This controller has no memory. The state lets a program take a later export that has.",
    "init": "Call it before the first step of each run.",
    "step": _REFUSAL,
    "applied": "Tells a controller with memory the action that the plant really got. Here it has no effect.",
    "act": "{name}_step without a state. It keeps none.",
}


def header(code: CSource, interface: Interface) -> str:
    controller, name, macro = code.controller, code.prefix, code.prefix.upper()
    fields = "".join(f"    {each}\n" for each in state_fields(controller))
    declarations = {"state": f"typedef struct {{\n{fields}}} {name}_state"} | code.signatures
    texts = _WITH_MEMORY if controller.has_memory else _WITHOUT_MEMORY
    summary = "\n".join(f" * {line}".rstrip() for line in _summary(code, interface))
    parts = [
        f"{BANNER} All values are in the environment's own units.\n{summary}\n */\n"
        f"#ifndef RKHS_PI_{macro}_H\n#define RKHS_PI_{macro}_H",
        f"#define {macro}_OBSERVATION_SIZE {controller.observation_size}\n"
        f"#define {macro}_ACTION_SIZE {controller.units.size}",
        '#ifdef __cplusplus\nextern "C" {\n#endif',
        *(f"{_comment(texts[key].format(name=name))}\n{each};" for key, each in declarations.items()),
        "#ifdef __cplusplus\n}\n#endif",
        "#endif\n",
    ]
    return "\n\n".join(parts)


def _summary(code: CSource, interface: Interface) -> Iterator[str]:
    for warning in interface.warnings:
        yield from ("", *wrap(_inert(warning), 100, break_long_words=False, break_on_hyphens=False))
    yield ""
    yield from (f'observation[{at}]  "{_inert(name)}"' for at, name in enumerate(interface.observations))
    yield ""
    for at, (name, (low, high)) in enumerate(zip(interface.actions, code.controller.units.bounds.T, strict=True)):
        yield f'action[{at}]  "{_inert(name)}", from {low:g} to {high:g}'
    for note in interface.notes:
        yield from ("", *wrap(note, 100))
    yield ""
    yield f"Flash: {code.table_bytes:,} bytes of tables, and up to about {code.code_bytes:,} of code."
    stack = f"up to about {code.stack_bytes:,} bytes of stack"
    states = f"{state_bytes(code.controller):,} bytes for each state, of which {code.prefix}_act holds one, and "
    yield f"RAM: {states * code.controller.has_memory}{stack}."


def _comment(text: str) -> str:
    return "/* " + "\n * ".join(wrap(text, 110)) + " */"


def _inert(text: str) -> str:
    """Text that cannot end a comment, open another, break its line or form a trigraph."""
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", r"\\", printable(text))
