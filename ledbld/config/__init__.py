"""The configuration file: its shape and its loading."""
