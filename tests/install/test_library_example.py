"""The program in docs/reference/library.md, built as that page says against the packaged library."""
import re

from support.digest import Credentials, parse_parameters
from support.message import Message
from support.paths import PROJECT
from support.phone import PASSWORD
from support.programs import ENVIRONMENT, run


def test_example_compiles_and_answers(workshop, tmp_path):
    page = (PROJECT / "docs" / "reference" / "library.md").read_text(encoding="utf-8")
    [source] = re.findall(r"^```c\n(.*?)^```", page, re.M | re.S)
    [command] = re.findall(r"^cc .*", page, re.M)
    (tmp_path / "answer.c").write_text(source, encoding="utf-8")

    root = tmp_path / "root"
    for deb in workshop.packages().glob("libsipauth*.deb"):
        run("dpkg-deb", "--extract", deb, root)
    [description] = root.rglob("sipauth.pc")
    [library] = root.rglob("libsipauth.so")
    environment = {
        **ENVIRONMENT,
        "PKG_CONFIG_PATH": str(description.parent),
        "PKG_CONFIG_SYSROOT_DIR": str(root),
        "LD_LIBRARY_PATH": str(library.parent),
    }
    flags = "-Wall -Wextra -Werror -fsanitize=address,undefined"
    run("sh", "-c", f"{command} {flags}", cwd=tmp_path, env=environment)

    def answer(*challenges, **options):
        return run(tmp_path / "answer", *challenges, stdin=PASSWORD, env=environment, **options)

    offer = 'realm="example.com", nonce="n", qop="auth", algorithm=SHA-256'
    header = answer('Basic realm="example.com"', f"Digest {offer}").stdout
    sent = parse_parameters(header.strip().removeprefix("Authorization: Digest "))
    request = Message("REGISTER sip:example.com SIP/2.0")
    own = Credentials(parse_parameters(offer), request, "alice", PASSWORD, cnonce=sent["cnonce"])
    assert sent["response"] == own.params["response"]
    assert answer('Basic realm="example.com"', status=1).stdout == ""
