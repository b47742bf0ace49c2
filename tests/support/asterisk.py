"""A real Asterisk in a namespace: the installed one, or that of scripts/install-asterisk."""
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from support import programs
from support.tones import write_tone
from support.wait import TIMEOUT, wait_until

MUSIC = 2000

MODULES = """
    res_pjproject res_sorcery_astdb res_sorcery_config res_sorcery_memory res_timing_timerfd
    res_rtp_asterisk res_musiconhold res_pjsip res_pjsip_session chan_pjsip res_pjsip_sdp_rtp
    res_pjsip_authenticator_digest res_pjsip_endpoint_identifier_ip
    res_pjsip_endpoint_identifier_user res_pjsip_registrar res_pjsip_path res_pjsip_nat
    res_pjsip_caller_id res_pjsip_header_funcs res_pjsip_logger res_pjsip_refer res_pjsip_pubsub
    res_pjsip_outbound_publish res_pjsip_exten_state
    res_pjsip_pidf_body_generator res_pjsip_pidf_eyebeam_body_supplement
    res_pjsip_dialog_info_body_generator res_pjsip_mwi res_pjsip_mwi_body_generator
    bridge_simple bridge_native_rtp bridge_softmix bridge_holding bridge_builtin_features
    codec_ulaw codec_alaw codec_gsm format_wav format_gsm
    pbx_config app_dial app_directed_pickup app_playback app_voicemail func_callerid
""".split()

# Its own directory is /mnt to it, in a root or not. That also keeps its socket's path short.
INSIDE = 'PATH=$PATH:/usr/sbin; mount --bind "$1" "$2/mnt" && shift && exec chroot "$@"'
PLUMBING = {
    "asterisk.conf": "[directories]\nastetcdir = /mnt/etc\n"
    + "".join(f"ast{kind}dir = /mnt/var\n" for kind in "cache varlib db key spool run log".split()),
    "modules.conf": "[modules]\nautoload = no\n" + "".join(f"load = {m}.so\n" for m in MODULES),
    "logger.conf": "[logfiles]\nconsole = notice,warning,error,verbose\n",
    "musiconhold.conf": "[default]\nmode = files\ndirectory = /mnt/music\n",
}


def find_root():
    """The directory that has Asterisk's files under it. Skips the test if there is none."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    root = Path(os.environ.get("SIPAUTH_ASTERISK_ROOT") or cache / "sipauthd/asterisk")
    if (root / "usr/sbin/asterisk").exists():
        return root.resolve()
    if not shutil.which("asterisk", path=os.environ["PATH"] + ":/usr/sbin"):
        pytest.skip("Asterisk is not installed, and scripts/install-asterisk has made no root")
    return Path("/")


class Asterisk:
    """`files` has the text of pjsip.conf and the like. Its music on hold is the tone MUSIC."""

    def __init__(self, directory, namespace, files):
        self.directory = directory
        self.process = None
        self._command = [
            *(*namespace.prefix, "unshare", "--mount", "sh", "-c", INSIDE, "sh"),
            *(directory, find_root(), "asterisk", "-C", "/mnt/etc/asterisk.conf"),
        ]
        for name in "etc", "var", "music":
            (directory / name).mkdir(parents=True)
        for name, text in {**PLUMBING, **files}.items():
            (directory / "etc" / name).write_text(text, encoding="utf-8")
        write_tone(directory / "music/tone.wav", MUSIC, seconds=10)
        self._log = directory / "output"

    @property
    def output(self):
        return self._log.read_text(encoding="utf-8", errors="replace")

    def start(self):
        with self._log.open("ab") as output:
            earlier = self.output.count("Asterisk Ready")
            self.process = subprocess.Popen(
                [*self._command, "-f", "-n", "-vvv"],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )

        def is_ready():
            assert self.process.poll() is None, f"Asterisk exited:\n{self.output[-4000:]}"
            return self.output.count("Asterisk Ready") > earlier

        wait_until(is_ready, "Asterisk to be ready", timeout=3 * TIMEOUT, interval=0.05)
        assert not re.findall("Error loading module.*", self.output)
        return self

    def stop(self):
        process, self.process = self.process, None
        programs.stop(process)

    def forget(self):
        """Delete the database, which has the registrations. Stop it first."""
        (self.directory / "var/astdb.sqlite3").unlink()

    def ask(self, command):
        return programs.run(*self._command, "-rx", command).stdout

    def contacts(self, extension):
        """The URIs that are registered for an extension."""
        return re.findall(r'"uri":"([^"]*)"', self.ask(f"database showkey {extension};@%"))

    def lamp(self, extension):
        """The state of an extension's hint, such as Idle, InUse or Unavailable."""
        return re.search(r"State:(\S+)", self.ask(f"core show hint {extension}"))[1]

    def wait_lamp(self, extension, state, timeout=TIMEOUT):
        what = f"Asterisk to take {extension} for {state}"
        wait_until(lambda: self.lamp(extension) == state, what, timeout, interval=0.1)

    def wait_recording(self, mailbox):
        """Wait until a message that is being left has something in it."""
        drafts = self.directory / "var/voicemail/default" / mailbox / "tmp"

        def has_sound():
            return any(path.stat().st_size > 1000 for path in drafts.glob("*.wav"))

        wait_until(has_sound, f"a message for {mailbox}", interval=0.05)

    def wait_no_calls(self):
        def is_idle():
            return re.search(r"(?m)^0 active channels", self.ask("core show channels count"))

        wait_until(is_idle, "Asterisk to have no calls", interval=0.1)

    def close(self):
        if self.process:
            self.process.kill()
            self.process.wait()
        if self._log.exists():
            # pytest shows this only for a test that failed.
            last_run = self.output.rpartition("Asterisk Ready")[2]
            print("--- Asterisk", re.sub(".*Remote UNIX connection.*\n", "", last_run)[-8000:])
