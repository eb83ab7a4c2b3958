"""The D-Bus objects."""
