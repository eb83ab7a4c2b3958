"""The first light: the writes that a shell script makes before the daemon runs."""
