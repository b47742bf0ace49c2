"""Building the libraries of this directory, and putting one in front of a program."""
from pathlib import Path

from support import programs


def build_library(name, directory):
    """Optimised, so that its functions end in jumps and the sanitizer sees the true callers."""
    library, source = directory / f"{name}.so", Path(__file__).with_name(f"{name}.c")
    flags = "-O2", "-D_GNU_SOURCE", "-Wall", "-Werror", "-shared", "-fPIC"
    programs.run("cc", *flags, "-o", library, source)
    return library


def preloading(library, **variables):
    """A wrapper for Daemon.start()."""
    options = programs.ENVIRONMENT["ASAN_OPTIONS"] + ":verify_asan_link_order=0"
    variables.update(LD_PRELOAD=library, ASAN_OPTIONS=options)
    return ["env", *(f"{name}={value}" for name, value in variables.items())]
