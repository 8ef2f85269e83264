"""Matching the words that people type against the words that are allowed."""

import difflib
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from itompi.errors import InputError


@lru_cache(maxsize=4096)
def _bare(word: str) -> str:
    """Drop case, accents and separators, so that "Itô-3" is "ito3"."""
    return "".join(c for c in unicodedata.normalize("NFKD", word).casefold() if c.isalnum())


def match(word: object, choices: Iterable[str]) -> str | None:
    """The choice that `word` spells, if any."""
    return {_bare(choice): choice for choice in choices}.get(_bare(word)) if isinstance(word, str) else None


def suggestion(word: object, choices: Iterable[str]) -> str:
    """The nearest choice as a question, or else the whole list."""
    by_bare = {_bare(choice): choice for choice in choices}
    nearest = difflib.get_close_matches(_bare(str(word)), by_bare, n=1)
    if nearest:
        return f"did you mean {by_bare[nearest[0]]!r}?"
    return "choose from " + ", ".join(by_bare.values())


def choose(what: str, word: object, choices: Iterable[str]) -> str:
    choices = list(choices)
    found = match(word, choices)
    if found is None:
        raise InputError(f"{what} cannot be {word!r}; {suggestion(word, choices)}")
    return found
