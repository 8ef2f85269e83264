"""Reading text files as editors save them, and TOML as people type it."""

import codecs
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from itompi.case.keys.values import DECIMAL_COMMA, FORTRAN_NUMBER
from itompi.errors import InputError, option

LARGEST_CASE, DEEPEST_NESTING = 16_000_000, 32
UNREADABLE = "\ufffd"

_BEFORE_COMMENT = re.compile(r"""(?:"(?:[^"\\]|\\.)*+"|'[^']*+'|[^#])*+""")
_BARE_QUANTITY = re.compile(r"""(?<=[\[,=])\s*([-+]?[\d.]++(?:[eE][-+]?\d+)?+ *[^\W\d_][^\[\],{}="']*?)\s*(?=[\],}])""")
_LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){64}""")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CURES = (
    (FORTRAN_NUMBER, "write an exponent with e, as in 1e-3"),
    (
        re.compile(r"=\s*" + DECIMAL_COMMA.pattern),
        "write decimals with a point, as in 0.5, and no thousands marks",
    ),
    (re.compile(r"[“”‘’]"), 'use straight quotes (")'),
    (re.compile(r"[−–]\d"), "use a plain hyphen (-) as the minus sign"),
    (re.compile(r'"[^"]*\\'), "write paths with /, or put them in single quotes"),
    (re.compile(r"(?i)=\s*\.?(true|false)\b"), "write true or false, in lower case"),
    (
        re.compile(r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d))"),
        "put a digit on both sides of a decimal point, as in 0.5 or 1.0",
    ),
    (re.compile(r"[=\[,]\s*[-+]?[\d.]++(?:[eE][-+]?\d+)?+ *[^\W\d]"), 'put a quantity in quotes, as in "100 pc"'),
    (re.compile(r"=\s*([^\W\d]|\d+[-:]\d+:)"), 'put words in quotes, as in riemann = "hllc"'),
)


def read_text(path: Path, what: str, largest: int = LARGEST_CASE) -> str:
    try:
        with path.open("rb") as file:
            return decode(read_within(file, largest, f"{what} {path}"))
    except OSError as error:
        raise InputError(f"cannot read {what} {path}: {error.strerror}") from None


def read_within(file: Any, largest: int, what: str) -> bytearray:
    """All of a stream. Its size may not be known beforehand, as with a pipe or a compressed file."""
    raw = bytearray()
    while block := file.read(1 << 20):
        raw += block
        if len(raw) > largest:
            raise InputError(f"{what} is larger than the limit of {largest / 1e6:g} MB")
    return raw


def decode(raw: bytes | bytearray) -> str:
    """UTF-8, UTF-16 or UTF-32 with plain line ends. A letter of another code page becomes UNREADABLE."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    text = raw.decode(encoding, errors="replace")
    return re.sub(r"\r(?:\r{0,3}\n)?", "\n", text).replace("\u00a0", " ").lstrip("\ufeff").rstrip("\x1a")


def check_nesting(value: Any, origin: str, depth: int = 0) -> None:
    if depth > DEEPEST_NESTING:
        raise _too_deep(origin)
    for item in value.values() if isinstance(value, Mapping) else value:
        if isinstance(item, dict | list | tuple):
            check_nesting(item, origin, depth + 1)


def _too_deep(origin: str) -> InputError:
    return InputError(f"{origin}: lists and tables are nested deeper than the limit of {DEEPEST_NESTING}")


def _loads(text: str, origin: str) -> dict[str, Any]:
    # The parser needs memory in proportion to the square of a dotted key's length.
    if _LONG_KEY.search(text):
        raise _too_deep(origin)
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise _too_deep(origin) from None
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:
        raise InputError(f"{origin}: a number has too many digits") from None
    check_nesting(tables, origin)
    return tables


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    """Only comments may have letters that could not be decoded."""
    if "\0" in text:
        raise InputError(f"{origin} is not a text file; a case is written in TOML")
    for number, line in enumerate(text.split("\n") if UNREADABLE in text else (), 1):
        if UNREADABLE in _BEFORE_COMMENT.findall(line)[0]:
            raise InputError(f"{origin}, line {number}: this is not UTF-8 or UTF-16 text; save the file as UTF-8")
    try:
        return _loads(text, origin)
    except tomllib.TOMLDecodeError as error:
        lines = text.rstrip("\n").split("\n")
        found = re.search(r"at line (\d+)", str(error))
        number = min(int(found[1]), len(lines)) if found else len(lines)
        line = lines[number - 1].partition("#")[0].strip()[:200]
        reason = str(error).partition(" (at ")[0]
        if "overwrite" in reason or "twice" in reason:
            cure = "this is set a second time; remove one"
        else:
            cure = next((cure for pattern, cure in _CURES if pattern.search(line)), f"not valid TOML ({reason})")
        raise InputError(f"{origin}, line {number}: `{line}`: {cure}") from None


def parse_assignment(assignment: str) -> tuple[str, Any]:
    """Split KEY=VALUE, where the value is TOML, a bare word or quantity, or a list of those."""
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not (key and equals and text):
        raise InputError(f"{option('--set')} takes KEY=VALUE, as in gas.cfl=0.4, not {assignment!r}")
    quoted = re.sub(r"(?<=[\[,=])\s*(?!true\b|false\b)([^\W\d][\w.-]*)\s*(?=[\],}])", r'"\1"', text)
    quoted = _BARE_QUANTITY.sub(r'"\1"', quoted)
    for candidate in (text, quoted):
        try:
            value = _loads(f"value = {candidate}", key[:80])["value"]
        except tomllib.TOMLDecodeError:
            continue
        return key, value
    return key, text
