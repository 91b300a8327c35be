"""Set-point plants: how a controller is scored on them, and the agent's runs."""
