"""Reading text files as editors save them, and TOML as people type it."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from itompi.case.values import DECIMAL_COMMA, FORTRAN_NUMBER
from itompi.errors import InputError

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
    (re.compile(r"=\s*([^\W\d]|\d+[-:]\d+:)"), 'put words in quotes, as in riemann = "hllc"'),
)


def read_text(path: Path, what: str) -> str:
    """A file's text with plain line ends, whether it is UTF-8, UTF-16 or UTF-32."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {what} {path}: {error.strerror}") from None
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 or UTF-16 text; save the file as UTF-8") from None
    return re.sub(r"\r+\n|\r", "\n", text).replace("\u00a0", " ").rstrip("\x1a")


def parse_toml(text: str, origin: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        lines = text.rstrip("\n").split("\n")
        found = re.search(r"at line (\d+)", str(error))
        number = min(int(found[1]), len(lines)) if found else len(lines)
        line = lines[number - 1].partition("#")[0].strip()
        reason = str(error).partition(" (at ")[0]
        if "overwrite" in reason or "twice" in reason:
            cure = "this is set a second time; remove one"
        else:
            cure = next((cure for pattern, cure in _CURES if pattern.search(line)), f"not valid TOML ({reason})")
        raise InputError(f"{origin}, line {number}: `{line}`: {cure}") from None


def parse_assignment(assignment: str) -> tuple[str, Any]:
    """Split KEY=VALUE, where the value is TOML, a bare word or a list of bare words."""
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not (key and equals and text):
        raise InputError(f"--set takes KEY=VALUE, as in gas.cfl=0.4, not {assignment!r}")
    quoted = re.sub(r"(?<=[\[,=])\s*(?!true\b|false\b)([^\W\d][\w.-]*)\s*(?=[\],}])", r'"\1"', text)
    for candidate in (text, quoted):
        try:
            value = tomllib.loads(f"value = {candidate}")["value"]
        except tomllib.TOMLDecodeError:
            continue
        return key, value
    return key, text
