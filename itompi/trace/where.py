"""The condition that selects cells. Its text is parsed into a tree of arithmetic, and never executed."""

import ast
import math
import re
import warnings
from collections.abc import Callable, Iterable
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from itompi.errors import InputError, option
from itompi.spelling import suggestion

_LONGEST, _DEEPEST = 4000, 100
_EXAMPLE = '"(density > 5) & (x < 0.5)"'
# As words, these bind more loosely than comparisons, so `a > 1 & b < 2` means what it seems to.
_SPELLINGS = ((r"&&?", " and "), (r"\|\|?", " or "), (r"~|!(?!=)", " not "), (r"\^", "**"), ("−", "-"), (r"\s+", " "))
_OPERATORS: dict[type, Any] = {
    **{ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide},
    **{ast.Pow: np.power, ast.Mod: np.mod, ast.USub: np.negative, ast.UAdd: np.positive},
}
_COMPARISONS: dict[type, Any] = {
    **{ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal},
    **{ast.Eq: np.equal, ast.NotEq: np.not_equal},
}
_FUNCTIONS = {name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "log10", "sin", "cos")}
_OVER_THE_BOX = ("min", "max", "mean")

# field(name) gives this rank's values; over_box("min", "max" or "mean", values) gives one number for all ranks.
Field = Callable[[str], np.ndarray]
OverBox = Callable[[str, np.ndarray], float]


class Condition:
    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise InputError(f"{option('--where')} must be text, as in {_EXAMPLE}, not a {type(text).__name__}")
        if len(text) > _LONGEST:
            raise InputError(f"{option('--where')} has {len(text)} characters; the limit is {_LONGEST}")
        self.text = text
        self.names: list[str] = []
        self._tree = self._parse()
        self._check(self._tree, is_truth=True, depth=0)

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"{option('--where')} {self.text!r}: {reason}")

    def _parse(self) -> ast.expr:
        source = self.text
        for pattern, word in _SPELLINGS:
            source = re.sub(pattern, word, source).strip()
        if "#" not in source:  # the rest would be dropped as a comment
            try:
                with warnings.catch_warnings(action="ignore"):
                    return ast.parse(source, mode="eval").body
            except (SyntaxError, ValueError, RecursionError, MemoryError):
                pass
        if source.count("(") != source.count(")"):
            raise self._refusal("its brackets do not match")
        if re.search(r"(?<![<>=!])=(?!=)", source):
            raise self._refusal("compare with ==, <= or >=")
        raise self._refusal(f"this is not a condition like {_EXAMPLE}, with bare numbers in code units")

    def _check(self, node: ast.expr, is_truth: bool, depth: int) -> None:
        if depth > _DEEPEST:
            raise self._refusal(f"it is nested more than {_DEEPEST} deep")
        gives_truth = takes_truth = False
        operands: list[ast.expr] = []
        match node:
            case ast.BoolOp(values=operands):
                gives_truth = takes_truth = True
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                gives_truth, takes_truth, operands = True, True, [operand]
            case ast.Compare(left=left, ops=signs, comparators=rest) if {*map(type, signs)} <= {*_COMPARISONS}:
                gives_truth, operands = True, [left, *rest]
            case ast.UnaryOp(operand=operand):
                operands = [operand]
            case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
                operands = [left, right]
            case ast.Call(func=ast.Name(id=name), args=operands, keywords=keywords):
                if name not in (known := [*_FUNCTIONS, *_OVER_THE_BOX]):
                    raise self._refusal(f"{name} is not a function; {suggestion(name, known)}")
                if len(operands) != 1 or keywords:
                    raise self._refusal(f"{name} takes one argument")
            case ast.Name(id=name):
                self.names += [name] * (name not in (*self.names, "pi"))
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                if not abs(value) < 1e308:
                    raise self._refusal("a number is too large")
            case ast.Tuple():
                raise self._refusal("join conditions with & or |, and write decimals with a point")
            case _:
                allowed = "fields, bare numbers in code units, arithmetic, comparisons, &, | and ~"
                raise self._refusal(f"only {allowed} are allowed")
        for operand in operands:
            self._check(operand, takes_truth, depth + 1)
        if gives_truth != is_truth:
            fault = "is a number, where a comparison is needed" if is_truth else "is true or false, not a number"
            raise self._refusal(f"`{ast.unparse(node)}` {fault}")

    def check_names(self, known: Iterable[str]) -> None:
        known = list(known)
        for name in self.names:
            if name not in known:
                hint = f"did you mean 'scalar_{name}'?" if f"scalar_{name}" in known else suggestion(name, known)
                raise self._refusal(f"the source has no field {name}; {hint}")

    def evaluate(self, field: Field, over_box: OverBox) -> np.ndarray:
        """Which cells pass, in a shape that broadcasts to the slab. Every rank makes the same calls."""

        def value(node: ast.expr) -> Any:
            match node:
                case ast.BoolOp(op=sign, values=parts):
                    return reduce(np.logical_and if isinstance(sign, ast.And) else np.logical_or, map(value, parts))
                case ast.Compare(left=left, ops=signs, comparators=rest):
                    pairs = zip(signs, pairwise(map(value, [left, *rest])), strict=True)
                    return reduce(np.logical_and, (_COMPARISONS[type(sign)](*pair) for sign, pair in pairs))
                case ast.UnaryOp(op=sign, operand=operand):
                    return _OPERATORS.get(type(sign), np.logical_not)(value(operand))
                case ast.BinOp(left=left, op=sign, right=right):
                    return _OPERATORS[type(sign)](value(left), value(right))
                case ast.Call(func=ast.Name(id=name), args=[argument]):
                    return _FUNCTIONS[name](value(argument)) if name in _FUNCTIONS else over_box(name, value(argument))
                case ast.Name(id=name):
                    return math.pi if name == "pi" else field(name)
            assert isinstance(node, ast.Constant) and isinstance(node.value, int | float)
            return np.float64(node.value)

        with np.errstate(all="ignore"):
            return np.asarray(value(self._tree))
