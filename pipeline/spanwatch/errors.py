"""The errors that Spanwatch raises on purpose. Their messages are written for the user."""

from collections.abc import Iterable
from difflib import get_close_matches


class SpanwatchError(Exception):
    """Something failed that the user can act on, such as a service that cannot be reached. Exit status 1."""


class InputError(SpanwatchError, ValueError):
    """A configuration, file or argument is wrong. Exit status 2."""


def suggest(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else the first few."""
    names = list(known)
    folded = {candidate.casefold(): candidate for candidate in names}
    if nearest := get_close_matches(name.casefold(), folded, n=1):
        return f"did you mean {folded[nearest[0]]!r}?"
    if not names:
        return "none is defined"
    return "choose from " + ", ".join(map(repr, names[:12])) + (", …" if len(names) > 12 else "")
