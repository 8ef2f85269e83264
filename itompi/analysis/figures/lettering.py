"""Users' names in figures: never read as mathematics, and never drawn as boxes."""

import functools
import unicodedata
from collections.abc import Iterator
from contextlib import suppress

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text

_LONGEST_NAME = 22


def plain_text(name: str, longest: int = _LONGEST_NAME) -> str:
    """A user's name as matplotlib must be given it to show it as typed, shortened if it is long."""
    text = "".join(" " if unicodedata.category(letter) == "Cc" else letter for letter in name)
    if len(text) > longest:
        text = text[: longest - 9] + "…" + text[-8:]
    text = text.replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" + text if text.startswith("_") else text  # legends skip "_name"


def fit_fonts(artist: Artist) -> None:
    """Give each text the installed fonts that its letters need. A letter that none has is spelled as U+XXXX."""
    for text in artist.findobj(Text):
        words = text.get_text()
        if words.isascii():
            continue
        families = list(text.get_fontfamily())
        for letter in dict.fromkeys(words):
            if letter.isascii() or any(_has(family, letter) for family in families):
                continue
            if family := _family_with(letter):
                families.append(family)
            else:
                words = words.replace(letter, f"<U+{ord(letter):04X}>")
        text.set(text=words, fontfamily=families)


@functools.cache
def _has(family: str, letter: str) -> bool:
    try:
        font = font_manager.get_font(font_manager.findfont(FontProperties(family=[family])))
        return bool(font.get_char_index(ord(letter)))
    except (OSError, RuntimeError, ValueError):
        return False  # removed since matplotlib listed it, or made of bitmaps


@functools.cache
def _family_with(letter: str) -> str | None:
    return next((family for family in _installed_families() if _has(family, letter)), None)


def _installed_families() -> Iterator[str]:
    """Upright text fonts, those without serifs first."""
    _list_new_fonts()
    entries = font_manager.fontManager.ttflist
    names = {entry.name for entry in entries if entry.style == "normal" and entry.weight in (400, "normal")}
    # Matplotlib's own "Last Resort" has a box for every letter, and its "cm" fonts are not in Unicode's order.
    usable = (name for name in names if not name.startswith(("Last Resort", "cm", "STIXNon", "STIXSize")))
    return iter(sorted(usable, key=lambda name: ("Sans" not in name, "Mono" in name, name)))


@functools.cache
def _list_new_fonts() -> None:
    """Matplotlib lists the fonts once for all time, so it misses any that were installed later."""
    manager = font_manager.fontManager
    for path in sorted(set(font_manager.findSystemFonts()) - {entry.fname for entry in manager.ttflist}):
        with suppress(OSError, RuntimeError, ValueError):
            manager.addfont(path)
