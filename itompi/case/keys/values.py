"""The kinds of value in a case, read as people write them."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Self, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from itompi.case.quantities import ACCELERATION as ACCELERATION
from itompi.case.quantities import DENSITY as DENSITY
from itompi.case.quantities import KELVIN as KELVIN
from itompi.case.quantities import LENGTH as LENGTH
from itompi.case.quantities import MAGNETIC as MAGNETIC
from itompi.case.quantities import MASS as MASS
from itompi.case.quantities import PRESSURE as PRESSURE
from itompi.case.quantities import SPEED as SPEED
from itompi.case.quantities import TIME as TIME
from itompi.case.quantities import Dimension as Dimension
from itompi.case.quantities import is_quantity, shown
from itompi.errors import InputError
from itompi.spelling import match, suggestion
from itompi.units import Scales

PATH_KEYS = ("path", "positions", "table", "directory")
FORTRAN_NUMBER = re.compile(r"(?<![\w.])([-+]?(?:\d+\.?\d*|\.\d+))[dD]([-+]?\d+)(?![\w.])")
DECIMAL_COMMA = re.compile(r"([-+]?\d+),(\d+(?:[eE][-+]?\d+)?)")


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {str(value).lower()}")
    if is_quantity(value):
        raise ValueError(f"must be a number without a unit, not {shown(value)}")
    if isinstance(value, str):
        if DECIMAL_COMMA.fullmatch(value.strip()):
            raise ValueError(f"{value} has a comma; write decimals with a point and leave out thousands marks")
        try:
            return float(FORTRAN_NUMBER.sub(r"\1e\2", value))
        except ValueError:
            raise ValueError(f"must be a number, not {value!r}") from None
    return value.item() if hasattr(value, "item") and getattr(value, "ndim", 1) == 0 else value


def _seconds(value: Any) -> Any:
    """A number of seconds, or a time as SLURM writes it: MM:SS, HH:MM:SS, D-HH, D-HH:MM or D-HH:MM:SS."""
    if hasattr(value, "hour") and not hasattr(value, "year"):  # TOML reads an unquoted 23:50:00 as a time of day
        value = value.isoformat()
    if not isinstance(value, str) or not re.search(r":|^\d+-", value):
        return _number(value)
    found = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2}(?:\.\d+)?)", value.strip())
    if not found:
        raise ValueError(f'must be seconds or a time such as "23:50:00" or "2-00:00:00", not {value!r}')
    parts = [float(part) for part in found[2].split(":")]
    units = (3600, 60, 1)[: len(parts)] if found[1] else (3600, 60, 1)[-len(parts) :]
    return 86400 * int(found[1] or 0) + sum(part * unit for part, unit in zip(parts, units, strict=True))


def _beside_the_case(path: str, info: ValidationInfo) -> str:
    return os.path.abspath(Path((info.context or {}).get("directory", "."), os.path.expanduser(path)))


def listed(value: Any) -> Any:
    """A lone value stands for a list of one."""
    if is_quantity(value) and not isinstance(value, str):
        raise ValueError(f"must be numbers without a unit, not {shown(value)}")
    if hasattr(value, "tolist"):
        value = value.tolist()
    return [value] if isinstance(value, str | int | float) else value


class Choice:
    """Marks a string as one of these words, in any letter case."""

    def __init__(self, words: Iterable[str]) -> None:
        self.words = tuple(words)

    def __call__(self, value: Any) -> str:
        found = match(value, self.words)
        if found is None:
            raise ValueError(f"cannot be {value!r}; {suggestion(value, self.words)}")
        return found


def one_of(*words: str) -> BeforeValidator:
    return BeforeValidator(Choice(words))


Real = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[Real, Field(gt=0)]
NonNegative = Annotated[Real, Field(ge=0)]
Whole = Annotated[int, Field(ge=0, lt=2**53), BeforeValidator(_number)]
Count = Annotated[int, Field(ge=1, lt=2**53), BeforeValidator(_number)]
Seconds = Annotated[float, Field(gt=0), BeforeValidator(_seconds)]
Vector = Annotated[tuple[Real, ...], BeforeValidator(listed)]
Axis = Annotated[str, one_of("x", "y", "z")]
FilePath = Annotated[
    str,
    BeforeValidator(lambda path: os.fspath(path) if isinstance(path, os.PathLike) else path),
    AfterValidator(_beside_the_case),
]


class UnknownKey(ValueError):
    def __init__(self, key: object, known: Iterable[str]) -> None:
        self.key = key
        super().__init__(f"is not a known key; {suggestion(key, known)}")


class Settings(BaseModel):
    """A table of a case file."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            for key in given:
                if key not in cls.model_fields:
                    raise UnknownKey(key, cls.model_fields)
        return given

    @classmethod
    def checked(cls, given: Any, directory: Path = Path(), scales: Scales | None = None) -> Self:
        """Paths are relative to `directory`, and quantities are converted with `scales`."""
        try:
            return cls.model_validate(given, context={"directory": directory, "scales": scales})
        except ValidationError as error:
            raise InputError(_explain(error.errors()[0])) from None


def _explain(fault: Mapping[str, Any]) -> str:
    cause = fault.get("ctx", {}).get("error")
    place = [*fault["loc"], cause.key] if isinstance(cause, UnknownKey) else fault["loc"]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place if part != "[key]")
    if cause is not None:
        message = str(cause)
    elif fault["type"] == "missing":
        message = "is required"
    elif fault["type"] in ("model_type", "dict_type"):
        message = f"must be a table of keys, not {fault['input']!r}"
    else:
        message = f"{fault['msg'].replace('Input should', 'must').replace('tuple', 'list')}, not {fault['input']!r}"
    return f"{key.lstrip('.')}: {message}" if key else message


def choices_in(annotation: Any) -> tuple[str, ...]:
    """The words that a key's annotation allows, if it is a choice."""
    if isinstance(annotation, BeforeValidator) and isinstance(annotation.func, Choice):
        return annotation.func.words
    parts = annotation if isinstance(annotation, list) else get_args(annotation)
    return tuple(word for part in parts for word in choices_in(part))


def dimensions_in(annotation: Any) -> tuple[Dimension, ...]:
    """The dimension that a key's annotation has, or that of each of its entries."""
    if isinstance(annotation, Dimension):
        return (annotation,)
    parts = annotation if isinstance(annotation, list) else get_args(annotation)
    return tuple(dimension for part in parts for dimension in dimensions_in(part))
