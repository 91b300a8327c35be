"""The agent against tuned rivals: learning curves, their statistics, speed and ablations."""
