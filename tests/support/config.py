"""Python values as libconfig text."""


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
