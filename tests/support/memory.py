"""A cap on the memory of the programs under test."""
from support import programs

KIB, MIB = 2**10, 2**20
MEMORY_CAP_MIB = 128


def cap_memory(monkeypatch, mib):
    """The sanitizer looks at the total ten times a second, and at each allocation's size."""
    limits = f"hard_rss_limit_mb={mib}:max_allocation_size_mb={MEMORY_CAP_MIB}:quarantine_size_mb=8"
    options = programs.ENVIRONMENT["ASAN_OPTIONS"]
    monkeypatch.setitem(programs.ENVIRONMENT, "ASAN_OPTIONS", f"{options}:{limits}")
