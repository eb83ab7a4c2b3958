import time

# Long enough for an emulated machine on a busy host. Only a failing test waits this long.
PATIENCE_S = 60


def wait_until(condition, describe=None, patience_s=PATIENCE_S):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + patience_s
    while not (value := condition()):
        assert time.monotonic() < deadline, describe() if describe else "the wait timed out"
        time.sleep(0.01)
    return value
