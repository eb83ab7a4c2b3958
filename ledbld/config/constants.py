"""The limits and the names that both `schema` and `values` need."""

MAX_PANELS = 16
MAX_LEVELS = 65_535
GENERIC = "generic"
KERNEL = "kernel"
WEEK_S = 7 * 24 * 3600
