"""Which rows of the buffer a fit may use. Start at `screen.py`."""
