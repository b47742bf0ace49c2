"""Fixtures for tests that start from a checkout, as a newcomer does."""
import shutil

import pytest

from support.paths import PROJECT


@pytest.fixture
def checkout(tmp_path):
    """A copy of the sources, with nothing built and no ../shared beside it."""

    def leave_out(directory, names):
        if directory != str(PROJECT):
            return ["__pycache__"]
        return [name for name in names if name.startswith("build") or name in (".git", "lab")]

    return shutil.copytree(PROJECT, tmp_path / "check out", ignore=leave_out)
