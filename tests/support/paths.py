"""Where the project, its programs and the optional test data are."""
import os
from pathlib import Path

import pytest

PROJECT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("SIPAUTH_BUILD", PROJECT / "build-test")).resolve()
SIPAUTHD = BUILD / "daemon" / "sipauthd"
SIPAUTHCTL = BUILD / "daemon" / "sipauthctl"


def shared_file(name):
    """A file of ../shared, which is no part of the repository. Skips the test without it."""
    path = PROJECT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is absent")
    return path
