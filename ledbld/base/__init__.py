"""Utilities that every layer may use: time, the main loop, D-Bus names and errors, and files."""
