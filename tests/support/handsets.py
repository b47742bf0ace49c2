"""baresip and Linphone as office phones: each plays a tone of its own, and records what it hears."""
import re

from support.clients import Baresip, Linphone
from support.tones import RATE, is_tone, last_samples, write_tone
from support.wait import wait_until

COLOUR = re.compile(r"\x1b\[[\d;]*m")


class Handset:
    """What a Softphone needs to take part in one call after another."""

    def __init__(self, home, ports, account, tone, **options):
        self.tone = tone
        self._claimed = {}
        super().__init__(home, ports, account, **options)

    def __str__(self):
        return f"{type(self).__name__} {self.account.user}"

    def expect(self, pattern):
        """Wait for a match that no earlier expect() of this pattern has returned."""
        number = self._claimed.get(pattern, 0)

        def later_matches():
            return list(re.finditer(pattern, self.output))[number:]

        found = wait_until(later_matches, f"{self} to print {pattern}", interval=0.05)
        self._claimed[pattern] = number + 1
        return found[0]

    def hears(self, tone):
        """Wait until the phone receives this tone. What it has recorded so far does not count."""
        sizes = {path: path.stat().st_size for path in self.recordings()}

        def is_heard():
            ends = (last_samples(path, sizes.get(path, 0)) for path in self.recordings())
            return any(samples and is_tone(samples, tone) for samples in ends)

        wait_until(is_heard, f"{self} to hear {tone} Hz", interval=0.1)

    def _voice(self):
        return write_tone(self.home / "voice.wav", self.tone)


class BaresipHandset(Handset, Baresip):
    """Has a busy lamp for each extension that it `watches`. With `mailbox` it subscribes to that."""

    RINGING = r"Incoming call from: (.*) sip:(\w+)@"
    ENDED = r"session closed|Call with \S+ terminated"

    def prepare(self, watches=(), mailbox=False):
        lines = (f"<{self.address_of(extension)}>;presence=p2p\n" for extension in watches)
        self.write("contacts", "".join(lines))
        sound = {
            "audio_source": f"aufile,{self._voice()}",
            "ausrc_srate": RATE,
            "ausrc_channels": 1,
            "snd_path": self.home,
            # None: now and then its jitter buffer takes a whole call's packets for late.
            "jitter_buffer_delay": "0-0",
        }
        applications = ["contact", "presence"] * bool(watches) + ["mwi"] * mailbox
        command = super().prepare((), sound, ("aufile", "sndfile"), applications)
        self._account_line = (self.home / "accounts").read_text(encoding="utf-8").strip()
        self.write("accounts", "")
        return command

    def wait_registered(self):
        # If it is registered within a millisecond of its start, its mwi module subscribes for ever.
        self.wait_for("baresip is ready")
        self.type(f"/uanew {self._account_line}")
        super().wait_registered()

    def recordings(self):
        return self.home.glob("dump-*-dec.wav")

    def hold(self):
        self.type("/hold")

    def resume(self):
        self.type("/resume")

    def transfer(self, user):
        self.type(f"/transfer {self.address_of(user)}")

    def wait_lamp(self, extension, state):
        """The states are Online, Busy and Offline."""

        def is_shown():
            self.type("/contacts")
            lamps = re.findall(rf"(\w+) +<sip:{extension}@", COLOUR.sub("", self.output[start:]))
            return state in lamps

        start = len(self.output)
        wait_until(is_shown, f"{self} to show {extension} as {state}", interval=0.1)


class LinphoneHandset(Handset, Linphone):
    """With `trace`, its output has the SIP messages too."""

    ENDED = r"Call \d+ with .* ended"

    def prepare(self, trace=False):
        return super().prepare(("-d", 6) if trace else ())

    def recordings(self):
        return self.home.glob("heard.wav")

    def wait_registered(self):
        self.type("soundcard use files")
        self.type(f"play {self._voice()}")
        self.type(f"record {self.home / 'heard.wav'}")
        super().wait_registered()

    def dial(self, user):
        self.type(f"call {self.address_of(user)}")

    def answer(self):
        self.type("answer")

    def hold(self):
        self.type("pause")

    def resume(self):
        self.type("resume")

    def transfer(self, user):
        self.type(f"transfer {self.address_of(user)}")

    def join_calls(self):
        """Finish an attended transfer: hand the first call over to the other end of the second."""
        self.type("transfer 1 --to-call 2")
