"""Solutions that use a task's true equations, and share no numerics with the agent."""
