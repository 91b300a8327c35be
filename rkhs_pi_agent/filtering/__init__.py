"""From observations to a state: angles, history and disturbances."""
