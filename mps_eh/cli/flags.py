"""Warnings name an option by its keyword, as `chi_max` or `method='projection'`. The command line prints its flag."""

import re

_KEYWORDS = "basis boundary chi_max depth max_memory max_window method sector solver states tolerance"
_FLAGS = {name: f"--{name.replace('_', '-')}" for name in _KEYWORDS.split()} | {"key": "--state"}
_OPTION = re.compile(rf"`({'|'.join(_FLAGS)})(?:='?([\w.,+-]+)'?)?`")


def with_flags(shown: object) -> str:
    """Return the text of a result, or of a table of results, with each option as it is typed in a command."""
    return _OPTION.sub(lambda found: " ".join(filter(None, (_FLAGS[found[1]], found[2]))), str(shown))
