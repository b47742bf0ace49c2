"""Sources, packages and a compiler cache, shared by all of pytest's workers."""
import contextlib
import fcntl
import os
from pathlib import Path

from support.paths import PROJECT
from support.programs import run

BUILD_TIMEOUT = 480


def git(directory, *arguments):
    """Unaffected by the user's own settings, and by a hook's GIT_DIR."""
    environment = {
        "PATH": os.environ["PATH"],
        "GIT_CONFIG_GLOBAL": os.devnull,
        "GIT_CONFIG_NOSYSTEM": "1",
    }
    author = ["-c", "user.name=test", "-c", "user.email=test@example.com"]
    return run("git", "-C", directory, *author, *arguments, env=environment).stdout


class Workshop:
    def __init__(self, directory):
        directory.mkdir(exist_ok=True)
        self._directory = directory
        self.environment = {
            **{name: value for name, value in os.environ.items() if not name.startswith("GIT_")},
            "CC": str(Path(__file__).with_name("cached-cc")),
            "CCACHE_DIR": str(directory / "ccache"),
            "CCACHE_DEPEND": "1",
            "CCACHE_NOCOMPRESS": "1",
            "CCACHE_NOSTATS": "1",
            # Every build starts from files written a moment ago, and debhelper sets a locale.
            "CCACHE_SLOPPINESS": "include_file_ctime,include_file_mtime,locale,system_headers",
            "DEB_CFLAGS_SET": "",
            "DEB_CPPFLAGS_SET": "",
            "DEB_BUILD_OPTIONS": "noautodbgsym nocheck",
            "DPKG_DEB_COMPRESSOR_TYPE": "gzip",
        }

    def run(self, *command, **options):
        return run(*command, env=self.environment, timeout=BUILD_TIMEOUT, **options)

    @contextlib.contextmanager
    def turn(self, name):
        """Builds take turns at the "compiler", or two would find the cache empty."""
        with open(self._directory / f"{name}.lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield

    def _once(self, name, make):
        directory, done = self._directory / name, self._directory / f"{name}.done"
        with self.turn(name):
            if not done.exists():
                assert not directory.exists(), f"making the {name} failed in another test"
                directory.mkdir()
                make(directory)
                done.touch()
        return directory

    def clone(self, destination):
        """Of the sources as they are now, committed or not. The project need not have a .git."""

        def commit(repository):
            git(repository, "init", "--quiet", "--bare")
            for command in ["add", "--all"], ["commit", "--quiet", "--message=Sources"]:
                git(PROJECT, f"--git-dir={repository}", "--work-tree=.", *command)

        git(self._directory, "clone", "--quiet", self._once("repository", commit), destination)
        return destination

    def packages(self):
        """A directory with an unpacked release tarball, and the packages built from that."""

        def build(directory):
            clone = self.clone(directory / "clone")
            self.run("meson", "setup", "build", cwd=clone)
            self.run("meson", "dist", "-C", "build", "--no-tests", "--formats=gztar", cwd=clone)
            self.run("tar", "-xf", *clone.glob("build/meson-dist/*.tar.gz"), cwd=directory)
            [sources] = directory.glob("sipauthd-*")
            with self.turn("compiler"):
                self.run("dpkg-buildpackage", "--build=binary", "--no-sign", cwd=sources)

        return self._once("packages", build)
