"""What acts on the plant: the controller, its limits, and the user's baseline."""
