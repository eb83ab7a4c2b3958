"""The rules and the warnings for a configuration, which need no hardware."""
