"""The language of tallies and of the conditions that select gas. Text is parsed into a tree, and never executed."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import reduce
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from itompi.case.dimensions import Dimensions, in_code_units, is_bare
from itompi.case.grammar import LONGEST, Fault, Node, parse
from itompi.case.quantities import Dimension
from itompi.errors import InputError
from itompi.spelling import suggestion
from itompi.units import Scales

_OPERATORS: dict[str, Any] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "%": np.mod, "**": np.power},
    **{"negative": np.negative, "positive": np.positive, "not": np.logical_not},
    **{"and": np.logical_and, "or": np.logical_or, "==": np.equal, "!=": np.not_equal},
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
}
_FUNCTIONS = {name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "log10", "sin", "cos")}
_OVER_THE_BOX = ("min", "max", "mean")
_LOGIC = ("and", "or", "not")
_SHOWN = 100  # characters of a long text that a message quotes

# field(name) gives this rank's values; over_box("min", "max" or "mean", values) gives one number for all ranks.
Field = Callable[[str], np.ndarray]
OverBox = Callable[[str, np.ndarray], float]


@contextmanager
def _refusing(text: str, label: str) -> Iterator[None]:
    """Turn a fault into a message that points at its place."""
    if not isinstance(text, str):
        raise InputError(f"{label} must be text, not a {type(text).__name__}")
    if len(text) > LONGEST:
        raise InputError(f"{label} has {len(text)} characters; the limit is {LONGEST}")
    try:
        yield
    except Fault as fault:
        first = max(0, min(fault.place - _SHOWN // 2, len(text) - _SHOWN))
        line = "".join(c if c.isprintable() else " " for c in text[first : first + _SHOWN])
        pointer = " " * (fault.place - first) + "^"
        raise InputError(f"{label}, at character {fault.place + 1}: {fault.reason}\n  {line}\n  {pointer}") from None


class Expression:
    """Arithmetic on fields. `label` names the key or flag in messages, and `scales` lets the text hold quantities.

    `names` lists the fields that it reads, and `uses_box` tells whether it takes a min, max or mean over the box.
    `dimension` is that of its value in a run with units, or None if that cannot be told.
    """

    _IS_TRUTH: ClassVar[bool] = False
    _WANTED: ClassVar[str] = 'an expression like "density**2"'

    def __init__(self, text: str, label: str, scales: Scales | None = None, *, part: Node | None = None) -> None:
        """With `part`, the expression is that branch of the text's tree."""
        self.label, self._whole = label, text
        self.uses_box = False
        self._places: dict[str, int] = {}
        self._constants: dict[Node, float] = {}
        self._quantities: dict[Node, Dimension] = {}
        with _refusing(text, label):
            if not text.strip():
                raise Fault(f"this is not {self._WANTED}", 0)
            self._tree = part or parse(text)
            self._check(self._tree, self._IS_TRUTH, scales)
            self.dimension = Dimensions(text, self._quantities, self._constants).of(self._tree)
        self.text = text[part.start : part.end] if part else text
        self.names = list(self._places)

    def _check(self, node: Node, is_truth: bool, scales: Scales | None) -> None:
        word = node.words[0] if node.words else ""
        if node.kind == "call" and word not in (known := [*_FUNCTIONS, *_OVER_THE_BOX]):
            raise Fault(f"{word} is not a function; {suggestion(word, known)}", node.start)
        for operand in node.operands:
            self._check(operand, node.kind in _LOGIC, scales)
        if (node.kind in (*_LOGIC, "compare")) != is_truth:
            fault = "is a number, where a comparison is needed" if is_truth else "is true or false, not a number"
            raise Fault(f"`{self._whole[node.start : node.end]}` {fault}", node.start)
        if node.kind == "number":
            self._constants[node] = float(re.sub("[dD]", "e", word).replace("−", "-"))
            if not self._constants[node] < 1e308:
                raise Fault("a number is too large", node.start)
        elif node.kind == "quantity":
            self._constants[node], self._quantities[node] = in_code_units(node, scales)
        elif node.kind == "name" and word == "pi":
            self._constants[node] = math.pi
        elif node.kind == "name":
            self._places.setdefault(word, node.start)
        elif is_bare(node) and not is_truth:
            with np.errstate(all="ignore"):
                self._constants[node] = float(self._value(node, {}, lambda _, same: float(same)))
        elif node.kind == "call" and word in _OVER_THE_BOX:
            self.uses_box = True

    def check_names(self, known: Iterable[str]) -> None:
        known = list(known)
        with _refusing(self._whole, self.label):
            for name, place in self._places.items():
                if name not in known:
                    hint = f"did you mean 'scalar_{name}'?" if f"scalar_{name}" in known else suggestion(name, known)
                    raise Fault(f"there is no field {name}; {hint}", place)

    def evaluate(self, field: Field, over_box: OverBox | None = None) -> np.ndarray:
        """Its value, in a shape that broadcasts to the fields'. It may be a field's own array, so do not write to it.

        Each field is asked for once, and every rank makes the same calls.
        """
        fields = {name: field(name) for name in self.names}
        with np.errstate(all="ignore"):
            return np.asarray(self._value(self._tree, fields, over_box))

    def _value(self, node: Node, fields: dict[str, np.ndarray], over_box: OverBox | None) -> Any:
        if node in self._constants:
            return np.float64(self._constants[node])
        if node.kind == "name":
            return fields[node.words[0]]
        values = [self._value(operand, fields, over_box) for operand in node.operands]
        if node.kind == "compare":
            pairs = zip(node.words, pairwise(values), strict=True)
            return reduce(np.logical_and, (_OPERATORS[sign](*pair) for sign, pair in pairs))
        if node.kind != "call":
            if node.kind == "**" and np.ndim(values[1]) == 0 and values[1] == 2:  # far quicker than a power
                return np.square(values[0])
            return reduce(_OPERATORS[node.kind], values) if len(values) > 1 else _OPERATORS[node.kind](values[0])
        if node.words[0] in _FUNCTIONS:
            return _FUNCTIONS[node.words[0]](values[0])
        with _refusing(self._whole, self.label):
            if over_box is None:
                raise Fault(f"a {node.words[0]} over the box cannot be taken here; give a number", node.start)
        return over_box(node.words[0], values[0])


class Condition(Expression):
    """An expression that is true or false in each cell."""

    _IS_TRUTH = True
    _WANTED = 'a condition like "density > 5 & x < 0.5"'


_TALLIES: dict[str, type[Expression]] = {
    **{"time": Condition, "integral": Expression, "first": Condition, "last": Condition},
    **{"min": Expression, "max": Expression},
}


def parse_tally(text: str, label: str, scales: Scales | None = None) -> tuple[str, Expression]:
    """The kind of a tally such as "time(temperature > 1e5)", and what is in its brackets."""
    with _refusing(text, label):
        tree = parse(text)
        if tree.kind != "call":
            kinds = "time, first or last of a condition, or integral, min or max of an expression"
            raise Fault(f'a tally is one {kinds}, as in "time(density > 5)"', tree.start)
        kind = tree.words[0]
        if kind not in _TALLIES:
            raise Fault(f"{kind} is not a kind of tally; {suggestion(kind, _TALLIES)}", tree.start)
    return kind, _TALLIES[kind](text, label, scales, part=tree.operands[0])
