"""What is regressed from transitions: dynamics, cost and termination. Each solver has its own model."""
