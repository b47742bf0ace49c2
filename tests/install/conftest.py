"""Fixtures for tests that start from the sources, as a newcomer does."""
import os
from contextlib import closing

import pytest

from machine import Machine
from workshop import Workshop


@pytest.fixture(scope="session")
def workshop(tmp_path_factory):
    base = tmp_path_factory.getbasetemp()
    # Each xdist worker has a directory inside that of the whole run.
    return Workshop((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "workshop")


@pytest.fixture
def checkout(workshop, tmp_path):
    """A clone, with nothing built and no ../shared beside it."""
    return workshop.clone(tmp_path / "check out")


@pytest.fixture
def machine(cleanup, tmp_path):
    return cleanup.enter_context(closing(Machine(tmp_path / "machine")))
