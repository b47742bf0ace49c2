"""Python values as libconfig text, and what `sipauthd --check` says about a config."""
from support import programs
from support.paths import SIPAUTHD

BASE = {"state_dir": "state", "listen": ["udp:127.0.0.1:5060"], "realms": [{"name": "a.test"}]}


def _value(value):
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, (int, float)):
        return str(value)
    if isinstance(value, dict):
        return "{ " + " ".join(_settings(value)) + " }"
    if isinstance(value, list):
        items = ", ".join(map(_value, value))
        return f"( {items} )" if value and isinstance(value[0], dict) else f"[ {items} ]"
    return '"' + str(value).replace("\\", "\\\\").replace('"', '\\"') + '"'


def _settings(group):
    return [f"{key} = {_value(value)};" for key, value in group.items() if value is not None]


def render(settings):
    """One line for each top-level key. A value of None leaves its key out."""
    return "".join(line + "\n" for line in _settings(settings))


def check_config(path, text, status=1):
    """Write the file, and return the error of `sipauthd --check` without the program and file."""
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    error = programs.run(SIPAUTHD, "-c", path, "--check", status=status).stderr
    assert status == 0 or error.startswith(f"sipauthd: {path}:"), error
    return error.removeprefix(f"sipauthd: {path}:")
