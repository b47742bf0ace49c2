"""Running our programs so that a sanitizer report fails the test."""
import os
import re
import subprocess

from support.wait import TIMEOUT

SANITIZER_REPORT = re.compile(r"(Address|Leak|UndefinedBehavior)Sanitizer|runtime error:")

# The sanitizers' own exit status is 1, which would pass for an ordinary failure.
ENVIRONMENT = {
    **os.environ,
    "ASAN_OPTIONS": "exitcode=99:detect_stack_use_after_return=1",
    "UBSAN_OPTIONS": "exitcode=99:halt_on_error=1:print_stacktrace=1",
}


_kinds_seen = set()


def environment_for(kind):
    """Two of the sanitizer's checks double the time of a short run. The first of a kind has them."""
    if kind not in _kinds_seen or os.environ.get("SIPAUTH_ALL_CHECKS"):
        _kinds_seen.add(kind)
        return ENVIRONMENT
    quicker = ":detect_leaks=0:detect_stack_use_after_return=0"
    return {**ENVIRONMENT, "ASAN_OPTIONS": ENVIRONMENT["ASAN_OPTIONS"] + quicker}


def assert_no_sanitizer_report(text):
    assert not SANITIZER_REPORT.search(text), text


def run(*command, stdin="", status=0, timeout=3 * TIMEOUT, **options):
    """Run a command to its end and check its exit status; None accepts any."""
    result = subprocess.run(
        [str(word) for word in command],
        input=stdin,
        capture_output=True,
        encoding="utf-8",
        errors="surrogateescape",
        timeout=timeout,
        **{"env": ENVIRONMENT, **options},
    )
    assert_no_sanitizer_report(result.stderr)
    assert status in (None, result.returncode), (
        f"{result.args} exited with {result.returncode}:\n{result.stdout}{result.stderr}"
    )
    return result


def stop(process):
    """SIGTERM, then SIGKILL if that is ignored. Returns the exit status."""
    process.terminate()
    try:
        return process.wait(TIMEOUT)
    except subprocess.TimeoutExpired:
        process.kill()
        return process.wait()
