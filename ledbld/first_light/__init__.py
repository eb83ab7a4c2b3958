"""Generates the files for first light: turning the backlight on before the daemon runs.

The boot script, systemd/first-light, runs the shell commands in these files.
"""
