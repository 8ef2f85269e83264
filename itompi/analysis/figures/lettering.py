"""Text in figures. Users' names are never read as mathematics, and never drawn as boxes."""

import functools
import math
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress

from matplotlib import font_manager, ticker
from matplotlib.artist import Artist
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text

_LONGEST_NAME = 22
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def plain_text(name: str, longest: int = _LONGEST_NAME) -> str:
    """A user's name as matplotlib must be given it to show it as typed, shortened if it is long."""
    text = "".join(" " if unicodedata.category(letter) == "Cc" else letter for letter in name)
    if len(text) > longest:
        text = text[: longest - 9] + "…" + text[-8:]
    text = text.replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" + text if text.startswith("_") else text  # legends skip "_name"


def number_text(value: float, digits: int = 3) -> str:
    """Such as 0.25 or 2×10⁻²⁴."""
    if value == 0 or 1e-3 <= abs(value) < 1e4 or not math.isfinite(value):
        return f"{float(f'{value:.{digits}g}'):z.{max(digits, 5)}g}".replace("-", "\N{MINUS SIGN}")
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    power = "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
    return power if float(mantissa) == 1 else f"{number_text(float(mantissa), digits)}×{power}"


class _Linear(ticker.ScalarFormatter):
    def get_offset(self) -> str:
        offset = super().get_offset().replace("\N{MINUS SIGN}", "-")
        offset = re.sub(r"(^1)?e\+?(-?\d+)", lambda match: "×10" + match[2].translate(_SUPERSCRIPTS), offset)
        return offset.replace("-", "\N{MINUS SIGN}")


class _Logarithmic(ticker.LogFormatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x, pos) and number_text(x, 6)


def plain_numbers(figure: Figure) -> None:
    """Write the ticks' numbers in Unicode. Typesetting them as mathematics is a third of a figure's cost."""
    for ax in [*figure.axes, *(inset for each in figure.axes for inset in each.child_axes)]:
        for axis in (ax.xaxis, ax.yaxis):
            if type(axis.get_major_formatter()) is ticker.ScalarFormatter:
                axis.set_major_formatter(_Linear())
            elif axis.get_scale() == "log" and isinstance(axis.get_major_formatter(), ticker.LogFormatterSciNotation):
                axis.set_major_formatter(_Logarithmic())
                axis.set_minor_formatter(_Logarithmic(labelOnlyBase=False))


def fit_fonts(artist: Artist) -> None:
    """Give each text the installed fonts that its letters need. A letter that none has is spelled as U+XXXX."""
    for text in _texts(artist):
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


def _texts(artist: Artist) -> Iterator[Text]:
    """All but the ticks' numbers, which are slow to make."""
    if isinstance(artist, Text):
        yield artist
    for child in [artist.label] if isinstance(artist, Axis) else artist.get_children():
        yield from _texts(child)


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
