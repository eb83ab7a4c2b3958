"""The limits and the names that are needed without the schema."""

from pathlib import Path

DEFAULT_CONFIG = Path("/etc/ledbld/ledbld.toml")
# The first light's script leaves its notes here.
SCRIPT_DIR = Path("/run/ledbld-first-light")
MAX_PANELS = 16
MAX_LEVELS = 65_535
GENERIC = "generic"
KERNEL = "kernel"
WEEK_S = 7 * 24 * 3600
