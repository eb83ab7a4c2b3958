"""The limits and the names that are needed without the schema."""

from pathlib import Path

DEFAULT_CONFIG = Path("/etc/ledbld/ledbld.toml")
MAX_PANELS = 16
MAX_LEVELS = 65_535
GENERIC = "generic"
KERNEL = "kernel"
WEEK_S = 7 * 24 * 3600
