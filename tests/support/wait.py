"""Waiting on conditions."""
import time

# Only a failing test waits this long, so it can be generous to a loaded machine.
TIMEOUT = 20


def wait_until(condition, what, timeout=TIMEOUT, interval=0.01):
    """Call condition until it returns something true, and return that."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout} s for {what}")
        time.sleep(interval)
    return result
