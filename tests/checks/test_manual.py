"""The manual, the examples, the man pages and the completion agree with the programs."""
import re
import shlex

import pytest

from support import programs
from support.paths import PROJECT, SIPAUTHCTL, SIPAUTHD

DOCS = PROJECT / "docs"
README = PROJECT / "README.md"
PAGES = sorted(set(DOCS.glob("*/*.md")) - set(DOCS.glob("man/*.md")))
OPTION = re.compile(r"--[a-z][a-z0-9-]*")


def read(path):
    return path.read_text(encoding="utf-8")


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", read(page))


def help_of(program, *words):
    return programs.run(program, "-c", "/nonexistent/sipauthd.conf", *words, "--help").stdout


def help_terms(text, heading):
    rows = text.split(f"{heading}:\n")[1].split("\n\n")[0]
    return [re.split(" {2,}", row.strip())[0] for row in rows.splitlines()]


def command_rows():
    """The options in each row of the table of commands, by the command's words."""
    table = read(DOCS / "reference" / "commands.md").split("| Command | Options |")[1].split("\n\n")[0]
    return {
        command: set(OPTION.findall(options))
        for calls, options in re.findall(r"(?m)^\| (`[^|]*)\|([^|]*)\|", table)
        for command in re.findall(r"`([a-z-]+(?: [a-z-]+)*)", calls)
    }


def key_tables():
    """The names in each `struct key NAME_KEYS[]`, by NAME."""
    source = "".join(read(path) for path in (PROJECT / "daemon" / "config").glob("*.c"))
    tables = re.findall(r"(?s)struct key (\w+)_KEYS\[\] = \{(.*?)\n\};", source)
    return {
        name: set(re.findall(r'(?:IN\(\w+, |\.name = ")(\w+)', rows)) for name, rows in tables
    }


def documented_keys():
    """The keys that start a row, by the heading above them."""
    _, *parts = re.split(r"(?m)^## (.*)", prose(DOCS / "reference" / "configuration.md"))
    return {
        heading.strip("`"): set(re.findall(r"(?m)^\| `(\w+)` \|", text))
        for heading, text in zip(parts[::2], parts[1::2])
    }


def test_the_files_on_the_architecture_page_exist():
    names = re.findall(r"`([a-z_/]+\.c)`", read(DOCS / "internals" / "architecture.md"))
    daemon = PROJECT / "daemon"
    assert len(names) > 20
    assert [name for name in names if not any(daemon.rglob(name))] == []


def test_the_documented_keys_are_those_that_are_read():
    tables, sections = key_tables(), documented_keys()
    top = tables.pop("TOP")
    assert sections["Top level"] <= top <= sections["Top level"] | set(sections)
    assert {"REALM", "NONCE"} <= set(tables)
    for name, keys in tables.items():
        group = name.lower()
        if headings := {group, group + "s"} & set(sections):
            assert sections[headings.pop()] == keys, name
        else:
            # A small group is shown whole in the row of the key that holds it.
            [row] = re.findall(rf"(?m)^\| `{group}s?` .*", read(DOCS / "reference" / "configuration.md"))
            assert set(re.findall(r"(\w+) = ", row)) == keys, name


def test_every_command_has_help_without_a_config_and_is_documented():
    commands = help_terms(help_of(SIPAUTHCTL), "Commands")
    rows = command_rows()
    assert "user add" in commands and set(commands) == set(rows)
    for command in commands:
        text = help_of(SIPAUTHCTL, *command.split())
        assert text.startswith(f"Usage: sipauthctl {command} ")
        options = set(OPTION.findall(" ".join(help_terms(text, "Options"))))
        assert options - {"--config", "--help", "--version"} == rows[command], command


def test_the_options_of_the_daemon_are_documented():
    section = read(DOCS / "man" / "sipauthd.8.md").split("# OPTIONS")[1].split("\n# ")[0]
    assert set(OPTION.findall(section)) == set(OPTION.findall(help_of(SIPAUTHD)))


def test_examples_are_valid():
    examples = list((PROJECT / "conf").glob("*.conf"))
    assert examples
    for example in examples:
        programs.run(SIPAUTHD, "-c", example, "--check")


def anchors(page):
    """As GitHub makes them."""
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_resolve():
    links = [
        (page, link)
        for page in [README, *PAGES]
        for link in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`]*`", "", prose(page)))
        if not re.match(r"[a-z]+:", link)
    ]
    assert links
    broken = []
    for page, link in links:
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{page.name}: {link}")
    assert not broken, "\n".join(broken)


def test_the_readme_lists_every_page():
    listed = re.findall(r"(?m)^\| \[[^]]+\]\(docs/([^)#]+)\)", read(README))
    assert sorted(listed) == [page.relative_to(DOCS).as_posix() for page in PAGES]


@pytest.mark.parametrize(
    "page, terms",
    [
        ("sipauthd.8", lambda: ["SIGHUP", "--check"]),
        ("sipauthctl.8", command_rows),
        ("sipauthd.conf.5", lambda: set().union(*documented_keys().values())),
    ],
    ids=["sipauthd", "sipauthctl", "sipauthd.conf"],
)
def test_man_page(page, terms):
    roff = programs.run(DOCS / "man" / "render.sh", DOCS / "man" / f"{page}.md", "1.2.3").stdout
    terminal = {"PATH": programs.ENVIRONMENT["PATH"], "LC_ALL": "C.UTF-8", "MANWIDTH": "80"}
    shown = programs.run("man", "--warnings", "-l", "-", stdin=roff, env=terminal)
    assert shown.stderr == ""
    lines = shown.stdout.splitlines()
    assert [line for line in lines if len(line) > 80] == []
    assert {"NAME", "SYNOPSIS", "DESCRIPTION", "SEE ALSO"} <= set(lines)
    assert not re.search(r"\]\(|`|\| --- |\N{HYPHEN}", shown.stdout), "Markdown or hyphenation"
    for term in terms():
        assert re.search(rf"(?m)(^ *|, ){term}\b", shown.stdout), term


def completions(line, directory):
    """What Tab offers at the end of the line."""
    name, _, rest = line.partition(" ")
    line = f"{shlex.quote(str(SIPAUTHD.with_name(name)))} {rest}"
    script = """
        source /usr/share/bash-completion/bash_completion
        source "$1"
        COMP_LINE=$2 COMP_POINT=${#2} COMP_WORDS=("${@:4}") COMP_CWORD=$(($# - 4))
        [[ $(complete -p "$3") =~ -F\\ ([^ ]+) ]] || exit
        "${BASH_REMATCH[1]}" "$4" "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"
        printf '%s\\n' "${COMPREPLY[@]}"
    """
    # Readline makes a word of its own of each =.
    words = re.findall(r"=|[^ =]+|(?<= )$", line)
    source = PROJECT / "completions" / "sipauth.sh"
    result = programs.run("bash", "-c", script, "bash", source, line, name, *words, cwd=directory)
    return result.stdout.split()


@pytest.mark.parametrize(
    "line, offered",
    [
        ("sipauthctl us", "user"),
        ("sipauthctl user pa", "passwd"),
        ("sipauthctl -c user user en", "enable"),
        ("sipauthctl user add a@b --al", "--algorithms --alias"),
        ("sipauthctl user list --dry", ""),
        ("sipauthctl user add ", ""),
        ("sipauthctl import --realm ", ""),
        ("sipauthctl import -- --dry", ""),
        ("sipauthctl import --dry-run so", "some.file"),
        ("sipauthctl --config=so", "some.file"),
        ("sipauthd --c", "--config --check"),
        ("sipauthd -c so", "some.file"),
    ],
)
def test_completion(tmp_path, line, offered):
    (tmp_path / "some.file").touch()
    assert completions(line, tmp_path) == offered.split()
