"""The learned controller beside another, on the plant or on a model of it."""
