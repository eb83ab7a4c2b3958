"""A backlight daemon for ROHM's LED drivers. Its modules are not a public interface."""

__version__ = "0.5.0"
