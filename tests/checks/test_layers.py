"""Dependencies go one way, between folders and between the files of a folder."""
import re
import subprocess
from graphlib import TopologicalSorter

import pytest

from support.paths import BUILD, PROJECT

DAEMON = PROJECT / "daemon"

# From low to high. A folder includes only itself and those before it. "" is beside main.c.
LIBRARY = ["sipauth", "text", "sip", "digest"]
LAYERS = [*LIBRARY, "base", "config", "net", "store", "txn", "monitor", "auth", "registrar", "pbx",
          "dialog", "proxy", "cluster", "request", "admin", ""]
MAY_INCLUDE = {folder: set(LAYERS[:index + 1]) for index, folder in enumerate(LAYERS)}
MAY_INCLUDE["ctl"] = MAY_INCLUDE["store"] | {"ctl"}

WITHOUT_CIRCLES = ["auth", "cluster", "dialog", "pbx", "proxy", "request", "store"]

# The place that chooses, and the commands that are by their nature about one backend.
MAY_INCLUDE_BACKEND = {
    "store/sqlite/": ("store/sqlite/", "store/backend.c", "ctl/cluster.c", "ctl/backup/"),
    "store/redis/": ("store/redis/", "store/backend.c", "ctl/cluster.c"),
}
# bans.c sizes a table by whether there are other nodes to inform.
MAY_ASK_FOR_CLUSTER = ("config/", "store/backend.c", "ctl/cluster.c", "ctl/backup/", "auth/bans.c")


def sources():
    """Each C file of the library and the daemon, by the name that an include would give it."""
    return {str(path.relative_to(top)).removeprefix("include/"): path.read_text()
            for top in (PROJECT / "lib", DAEMON) for path in top.rglob("*.[ch]")}


def folder_of(name):
    return name.split("/")[0] if "/" in name else ""


def includes():
    return [(name, included) for name, text in sources().items()
            for included in re.findall(r'^#include "(.+)"', text, re.M)]


def symbols(source, which):
    name = str(source.relative_to(DAEMON)).replace("/", "_")
    built = BUILD / "daemon" / "libdaemon-parts.a.p" / f"{name}.o"
    listing = subprocess.check_output(["nm", "--extern-only", "--portability", which, built],
                                      text=True)
    return {line.split()[0] for line in listing.splitlines()}


def declared_functions(header):
    text = re.sub(r"/\*.*?\*/|^#(?:.*?[^\\])?$", "", header.read_text(), flags=re.S | re.M)
    return set(re.findall(r"^(?!static|typedef)\w[\w\s*]*?\b(\w+)\((?!\*)", text, re.M))


def test_every_folder_has_a_place():
    assert set(map(folder_of, sources())) <= set(MAY_INCLUDE)


def test_includes_go_one_way():
    assert [(name, included) for name, included in includes()
            if folder_of(included) not in MAY_INCLUDE[folder_of(name)]] == []


@pytest.mark.parametrize("folder", WITHOUT_CIRCLES)
def test_no_files_call_each_other_in_a_circle(folder):
    files = list((DAEMON / folder).rglob("*.c"))
    home = {symbol: file for file in files for symbol in symbols(file, "--defined-only")}
    uses = {file: {home[symbol] for symbol in symbols(file, "--undefined-only") if symbol in home}
            for file in files}
    TopologicalSorter(uses).prepare()  # a CycleError names the files


@pytest.mark.parametrize("folder", WITHOUT_CIRCLES)
def test_a_header_declares_only_its_own_functions(folder):
    strays = []
    for header in (DAEMON / folder).rglob("*.h"):
        source = header.with_suffix(".c")
        own = symbols(source, "--defined-only") if source.exists() else set()
        strays += [(header.name, name) for name in declared_functions(header) - own]
    assert strays == []


@pytest.mark.parametrize("backend", MAY_INCLUDE_BACKEND)
def test_a_backend_is_reached_through_the_interfaces(backend):
    assert [(name, included) for name, included in includes() if included.startswith(backend)
            and not name.startswith(MAY_INCLUDE_BACKEND[backend])] == []


def test_the_backend_is_chosen_in_one_place():
    assert [name for name, text in sources().items()
            if "config_is_cluster" in text and not name.startswith(MAY_ASK_FOR_CLUSTER)] == []
