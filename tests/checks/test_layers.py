"""Includes follow the path of a message, as docs/internals/architecture.md describes it."""
import re
from pathlib import Path

import pytest

from support.paths import PROJECT

LIBRARY = {"sipauth", "text", "sip", "auth"}
COMMON = LIBRARY | {"base", "config"}
MAY_INCLUDE = {
    "lib/text": {"sipauth"},
    "lib/sip": {"sipauth", "text"},
    "lib/auth": LIBRARY,
    "daemon/base": LIBRARY,
    "daemon/config": COMMON,
    "daemon/net": COMMON,
    "daemon/store": COMMON,
    "daemon/txn": COMMON | {"net"},
    "daemon/watch": COMMON | {"net"},
    "daemon/gate": COMMON | {"net", "store", "watch"},
    "daemon/registrar": COMMON | {"net", "store"},
    "daemon/proxy": COMMON | {"net", "store", "txn"},
    "daemon/admin": COMMON | {"net", "store", "watch", "gate", "proxy"},
    "daemon/core": COMMON | {"net", "store", "txn", "watch", "gate", "registrar", "proxy",
                             "admin"},
    "daemon/ctl": COMMON | {"store", "net"},
}


def test_every_folder_has_a_rule():
    folders = {"/".join(path.relative_to(PROJECT).parts[:2]) for top in ("lib", "daemon")
               for path in (PROJECT / top).glob("*/**/*.c")}
    assert folders == set(MAY_INCLUDE)


@pytest.mark.parametrize("folder", MAY_INCLUDE)
def test_includes_go_one_way(folder):
    allowed = MAY_INCLUDE[folder] | {Path(folder).name}
    wrong = [(path.name, included) for path in (PROJECT / folder).rglob("*.[ch]")
             for included in re.findall(r'^#include "(\w+)/', path.read_text(), re.M)
             if included not in allowed]
    assert wrong == []
