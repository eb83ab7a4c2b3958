import time

# Long enough for an emulated machine on a busy host. Only a failing test waits this long.
PATIENCE_S = 60


def wait_until(condition, describe=None, patience_s=PATIENCE_S):
    """Returns the condition's first true value."""
    deadline, pause_s = time.monotonic() + patience_s, 0.01
    while not (value := condition()):
        assert time.monotonic() < deadline, describe() if describe else "the wait timed out"
        time.sleep(pause_s)
        # Many conditions start a process, which takes the core from what they wait for.
        pause_s = min(1.3 * pause_s, 0.05)
    return value
