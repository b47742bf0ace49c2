"""Debian's SIP clients, run without a screen or a sound card, on loopback or in a namespace."""
import os
import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

from support.phone import PASSWORD
from support.wait import TIMEOUT, wait_until

HOST = "127.0.0.1"


@dataclass
class Account:
    server_port: int
    user: str = "alice"
    password: str = PASSWORD
    transport: str = "udp"
    ca_file: Path | None = None
    host: str = HOST
    # A display name of one word, for baresip.
    name: str = ""

    @property
    def server(self):
        return f"{self.host}:{self.server_port}"


def _settings(separator, **values):
    return "".join(f"{key}{separator}{value}\n" for key, value in values.items())


class Client:
    """One process with a home directory and a SIP port of its own.

    A subclass's prepare() writes the client's files and returns its command line. Phones also have
    is_registered(), which is their own opinion, and unregister(). Softphones can run in a
    `namespace`, where their own address is `host`.
    """

    def __init__(self, home, ports, account, namespace=None, host=HOST, **options):
        home.mkdir()
        self.home = home
        self.account = account
        self.host = host
        self.port = ports.take()
        self._ports = ports
        prefix = namespace.prefix if namespace else []
        command = [*prefix, *(str(word) for word in self.prepare(**options))]
        with (home / "output").open("wb") as output:
            self.process = subprocess.Popen(
                command,
                cwd=home,
                env={"HOME": str(home), "PATH": os.environ["PATH"], "USER": account.user},
                # The interactive ones quit at the end of their input.
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                bufsize=0,
            )

    def write(self, name, text):
        path = self.home / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
        return path

    @property
    def output(self):
        return (self.home / "output").read_text(encoding="utf-8", errors="replace")

    def type(self, line):
        self.process.stdin.write(line.encode() + b"\n")

    def wait(self):
        return self.process.wait(TIMEOUT)

    def close(self):
        self.process.kill()
        self.process.wait()
        self.process.stdin.close()
        # pytest shows this only for a test that failed.
        print(f"--- {type(self).__name__}\n{self.output[-4000:]}")


class Sipp(Client):
    """Plays a scenario once, and exits with 0 if it went as written."""

    def prepare(self, scenario, arguments=()):
        account = self.account
        return [
            *("sipp", account.server, "-sf", scenario, "-m", 1, "-nostdin"),
            *("-t", {"udp": "u1", "tcp": "t1"}[account.transport]),
            *("-i", HOST, "-p", self.port, "-bind_local"),
            *("-mi", HOST, "-ci", HOST, "-cp", self._ports.take()),
            *("-s", account.user, "-au", account.user, "-ap", account.password),
            *arguments,
        ]


class Sipsak(Client):
    """Registers once, and exits with 0 if that worked."""

    def prepare(self):
        account = self.account
        return [
            *("sipsak", "--usrloc-mode", "--expires", 900, "--no-via", "--symmetric", "-vv"),
            *("--sip-uri", f"sip:{account.user}@{account.server}"),
            *("--contact", f"sip:{account.user}@{HOST}:{self.port}"),
            *("--hostname", HOST, "--local-ip", HOST, "--local-port", self.port),
            *("--auth-username", account.user, "--password", account.password),
        ]


class Softphone(Client):
    """A phone that takes part in one call. RINGING, CONNECTED and ENDED match what it prints."""

    def wait_registered(self):
        wait_until(self.is_registered, f"{self.account.user} to be registered", interval=0.1)

    def wait_for(self, pattern):
        wait_until(lambda: re.search(pattern, self.output), f"{self.account.user}: {pattern}")

    def address_of(self, user):
        return f"sip:{user}@{self.account.server};transport={self.account.transport}"


class Baresip(Softphone):
    RINGING = "Incoming call from"
    CONNECTED = "Call established"
    # From its trace: the 200 to a BYE, whichever way that went.
    ENDED = r"SIP/2\.0 200 .*\n(.+\n)*CSeq: \d+ BYE"

    SOUND = {
        "audio_source": "ausine,440",
        # The only format that ausine makes.
        "ausrc_srate": 48000,
        "ausrc_channels": 2,
    }

    def prepare(self, arguments=(), sound=SOUND, modules=(), applications=()):
        account = self.account
        config = _settings(
            " ",
            net_interface=self.host,
            sip_listen=f"{self.host}:{self.port}",
            # Nothing listens there: it keeps baresip from the machine's resolver.
            dns_server=f"{HOST}:{self._ports.take()}",
            module_path="/usr/lib/baresip/modules",
            # Clear of the ports that tests reserve.
            rtp_ports="27000-32000",
            audio_player="aubridge,speaker",
            audio_alert="aubridge,bell",
            **sound,
            module_tmp="account.so",
            module_app="menu.so",
        )
        if account.ca_file:
            config += _settings(" ", sip_cafile=account.ca_file)
        modules = ("stdio", "g711", "ausine", "aubridge", *modules)
        config += "".join(f"module {name}.so\n" for name in modules)
        config += "".join(f"module_app {name}.so\n" for name in applications)
        self.write("config", config)
        address = f"sip:{account.user}@{account.server};transport={account.transport}"
        name = account.name and f"{account.name} "
        self.write("accounts", f'{name}<{address}>;regint=900;auth_pass="{account.password}"\n')
        return ["stdbuf", "-oL", "baresip", "-4", "-s", "-f", self.home, *arguments]

    def is_registered(self):
        return bool(re.search(r"200 OK .*\[[1-9]\d* bindings?\]", self.output))

    def unregister(self):
        self.process.terminate()

    def dial(self, user):
        self.type(f"/dial {self.address_of(user)}")

    def answer(self):
        self.type("/accept")

    def hang_up(self):
        self.type("/hangup")


class Linphone(Softphone):
    RINGING = "Receiving new incoming call"
    CONNECTED = "Media streams established"
    ENDED = r"Call \d+ with .* ended \(No error\)"

    def prepare(self, arguments=()):
        account = self.account
        ports = {"udp": 0, "tcp": 0, "tls": 0, account.transport: self.port}
        sections = {
            "auth_info_0": {"username": account.user, "passwd": account.password},
            "proxy_0": {
                "reg_identity": f"sip:{account.user}@{account.host}",
                "reg_proxy": f"<sip:{account.server};transport={account.transport}>",
                "reg_expires": 900,
                "reg_sendregister": 1,
            },
            "sip": {
                "bind_address": self.host,
                "default_proxy": 0,
                "sip_port": ports["udp"],
                "sip_tcp_port": ports["tcp"],
                "sip_tls_port": ports["tls"],
                "use_ipv6": 0,
                # It would otherwise wait for a route to the internet.
                "auto_net_state_mon": 0,
                "register_only_when_network_is_up": 0,
            },
            # -1 is any free port.
            "rtp": {"bind_address": self.host, "audio_rtp_port": -1},
            "net": {"dns_search_enabled": 0, "dns_srv_enabled": 0},
        }
        if account.ca_file:
            sections["sip"]["root_ca"] = account.ca_file
        text = "".join(f"[{name}]\n{_settings('=', **keys)}" for name, keys in sections.items())
        # Without a place for its database it never starts to register.
        (self.home / ".local/share/linphone").mkdir(parents=True)
        return ["linphonec", "-c", self.write("linphonerc", text), *arguments]

    def is_registered(self):
        self.type("status register")
        return "registered, identity=" in self.output

    def unregister(self):
        self.type("unregister")

    def dial(self, user):
        self.type("soundcard use files")
        self.type(f"call {self.address_of(user)}")

    def answer(self):
        self.type("soundcard use files")
        self.type("answer")

    def hang_up(self):
        self.type("terminate")


class Twinkle(Client):
    def prepare(self, **more_settings):
        account = self.account
        system = _settings("=", validate_audio_dev="no", sip_port=self.port)
        self.write(".twinkle/twinkle.sys", system)
        profile = _settings(
            "=",
            registrar=account.server,
            register_at_startup="yes",
            # Other requests would go to port 5060 of the domain, which is not this test's.
            outbound_proxy=account.server,
            pres_publish_startup="no",
            sip_transport=account.transport,
            user_domain=HOST,
            user_name=account.user,
            auth_name=account.user,
            auth_pass=account.password,
            **more_settings,
        )
        self.write(".twinkle/twinkle.cfg", profile)
        return ["twinkle-console"]

    def is_registered(self):
        return "registration succeeded" in self.output

    def unregister(self):
        self.type("deregister")
