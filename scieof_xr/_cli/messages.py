"""The library's messages in the command's words: options in place of keywords."""

import contextlib
import re
import sys

_SAME = (
    "bounds center column decimal distribution encoding latitude longitude members missing remove "
    "season space station time weights"
)
_OPTIONS = {name: f"--{name}" for name in _SAME.split()} | {
    "date_format": "--date-format",
    "n_modes": "--modes",
    "variable": "--quantity",
}
_PHRASES = {"station=[]": "--one-station", "indices=": "--index"}
_REPEATED = ("station", "time")  # the other options that take several values take them in a row
_KEYWORD = re.compile(
    rf"(?<![\w(])({'|'.join(_OPTIONS)})=(?:\[([^\[\]]*)\]|\(([^()]*)\)|(?=('?-)?))"
)


def say(kind: str, message: object) -> None:
    """Print a warning or an error as one line."""
    with contextlib.suppress(OSError):  # after SIGHUP the terminal may be gone
        print(f"scieof: {kind}: {in_options(str(message))}", file=sys.stderr)


def in_options(message: str) -> str:
    """The message on one line, with each keyword and its value as they are typed in a shell."""
    for phrase, words in _PHRASES.items():
        message = message.replace(phrase, words)
    message = re.sub(r"(?<![\w(])n_modes\b(?!=)", "--modes", _KEYWORD.sub(_typed, message))
    return " ".join(message.split())


def _typed(match: re.Match[str]) -> str:
    keyword, listed = match[1], match[2] or match[3]
    option = _OPTIONS[keyword]
    if listed is None:
        return option + ("=" if match[4] else " ")  # or a value such as -1e30 reads as an option
    values = re.findall(r"'[^']*'|\"[^\"]*\"|[^\s,]+", listed)
    if keyword not in _REPEATED:
        return " ".join([option, *values])
    return " ".join(f"{option} {value}" for value in (["A", "B"] if listed == "..." else values))
