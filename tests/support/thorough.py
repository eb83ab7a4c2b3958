"""`make test` runs every test, and a share of each sweep. With THOROUGH set, it runs them whole."""

import os

THOROUGH = bool(os.environ.get("THOROUGH"))


def share_of(count):
    """Returns how many seeds, examples or events of a sweep to run."""
    return count if THOROUGH else max(count // 5, 2)
