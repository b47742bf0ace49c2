"""The test's side of failing_malloc.c."""
import ctypes
import mmap
from contextlib import contextmanager

from faults.preload import preloading

FOREVER = 2**62


class Plan(ctypes.Structure):
    _fields_ = [(name, ctypes.c_uint64) for name in "seen failed first last one_in seed".split()]


class Injector:
    """`wrapper` runs a program that was built with AddressSanitizer under this injector."""

    def __init__(self, library, directory):
        path = directory / "plan"
        path.write_bytes(bytes(Plan()))
        with path.open("r+b") as file:
            self.plan = Plan.from_buffer(mmap.mmap(file.fileno(), 0))
        self.wrapper = preloading(library, FAILING_MALLOC_PLAN=path)
        self._failed_before = None

    def sparing(self, library):
        """A wrapper under which that library's own allocations succeed."""
        return [*self.wrapper, f"FAILING_MALLOC_SPARES={library}"]

    @contextmanager
    def failing(self, after=0, count=FOREVER, one_in=1, seed=0):
        """Lets `after` allocations pass, and then fails a share of the next `count`."""
        plan = self.plan
        self._failed_before = plan.failed
        plan.one_in, plan.seed, plan.first = one_in, seed, plan.seen + after + 1
        plan.last = plan.first + count - 1
        try:
            yield
        finally:
            plan.last = 0
            self._failed_before = None

    @property
    def has_struck(self):
        """Whether an allocation has failed in the present failing()."""
        return self._failed_before is not None and self.plan.failed > self._failed_before
