"""What Stable-Baselines3's scripts expect of an algorithm: members, callbacks, a logger and a replay buffer."""
