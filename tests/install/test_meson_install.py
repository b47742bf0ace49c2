"""Plain meson, without any of our scripts."""
from support.paths import PROJECT
from support.programs import run

BUILD_TIMEOUT = 480


def test_installed_programs_work_without_the_build_directory(make_daemon, tmp_path):
    build, root = tmp_path / "build", tmp_path / "root"
    run("meson", "setup", build, PROJECT)
    run("meson", "install", "-C", build, "--destdir", root, timeout=BUILD_TIMEOUT)
    build.rename(tmp_path / "moved")

    daemon = make_daemon()
    [daemon.sipauthd] = root.rglob("*bin/sipauthd")
    [daemon.sipauthctl] = root.rglob("*bin/sipauthctl")
    daemon.add_user("alice")
    assert daemon.start().phone().register().status == 200
    for name in "libsipauth.so", "sipauth.pc", "include/sipauth/digest.h":
        assert list(root.rglob(name)), f"{name} is not installed"
