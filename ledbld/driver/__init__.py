"""The start and stop sequences, and the order of writes to the pins."""
