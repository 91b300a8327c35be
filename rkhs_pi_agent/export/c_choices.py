"""C for discrete actions: from the options' scores to a one-hot action, and between that and the environment's."""

from collections.abc import Iterator

import numpy as np

from rkhs_pi_agent.export.c_text import Table, tables
from rkhs_pi_agent.export.flat_controller import ActionUnits


def choose(units: ActionUnits) -> Iterator[str | Table]:
    """Sets `action` from the scores in `scaled`, which become one-hot."""
    assert units.choices
    yield from tables(first_option=np.append(units.choices.firsts, len(units.centre)), option=units.option_values)
    yield f"""
        for (int c = 0; c < {units.size}; ++c) {{
            const int first = WHOLE(first_option[c]), end = WHOLE(first_option[c + 1]);
            int best = first;
            for (int a = first; a < end; ++a)
                best = scaled[a] > scaled[best] ? a : best;
            for (int a = first; a < end; ++a)
                scaled[a] = a == best ? 1.0f : 0.0f;
            action[c] = REAL(option[best]);
        }}
        """


def remember_choices(units: ActionUnits) -> Iterator[str | Table]:
    """Puts `action` into the state, unless an entry is no option."""
    assert units.choices
    options, entry = len(units.centre), "action[WHOLE(choice_of[a])]"
    yield Table("choice_of", units.choices.owners)
    yield f"""
        int matches = 0;
        for (int a = 0; a < {options}; ++a)
            matches += {entry} == REAL(option[a]);
        if (matches != {units.size})
            return 1;
        for (int a = 0; a < {options}; ++a)
            state->action[a] = {entry} == REAL(option[a]) ? 1.0f : 0.0f;
        """
