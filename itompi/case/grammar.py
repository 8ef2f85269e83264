"""The grammar of expressions. Text becomes a tree whose nodes know their place in it."""

import re
from typing import NamedTuple

LONGEST, DEEPEST = 4000, 100
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+−]?[0-9]+)?)
    |(?P<name>[^\W\d]\w*)
    |(?P<quantity>"[^"]*"|'[^']*'|“[^”]*”|‘[^’]*’)
    |(?P<sign>\*\*|&&|\|\||[<>=!]=|\S)""",
    re.VERBOSE,
)
_SPELLINGS = {
    **{"&": "and", "&&": "and", "|": "or", "||": "or", "~": "not", "!": "not"},
    **{"^": "**", "−": "-", "≤": "<=", "≥": ">=", "≠": "!=", "×": "*"},
}
# & and | bind more loosely than comparisons, so `a > 1 & b < 2` means what it seems to.
_OR, _AND, _NOT, _COMPARE, _SUM, _PRODUCT, _SIGN, _POWER = range(8)
_BINDING = {"or": _OR, "and": _AND, "+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "%": _PRODUCT, "**": _POWER}
_BINDING |= dict.fromkeys(COMPARISONS, _COMPARE)


class Fault(Exception):
    """What is wrong with an expression, and the index of the character where it starts."""

    def __init__(self, reason: str, place: int) -> None:
        self.reason, self.place = reason, place


class Node(NamedTuple):
    """A token, or a part of the tree.

    `kind` is number, quantity, name, call, compare, or an operator. `words` holds a leaf's text, a function's name, or
    the signs of a chain of comparisons.
    """

    kind: str
    start: int
    end: int
    words: tuple[str, ...] = ()
    operands: tuple["Node", ...] = ()
    depth: int = 0


def _tokens(text: str) -> list[Node]:
    tokens = []
    for found in _TOKEN.finditer(text):
        word = _SPELLINGS.get(found[0], found[0])
        is_sign = found.lastgroup == "sign" or word in ("and", "or", "not")
        tokens.append(Node(word if is_sign else str(found.lastgroup), *found.span(), (word,)))
    return [*tokens, Node("end", len(text), len(text))]


def _joined(kind: str, start: int, end: int, operands: list[Node], words: tuple[str, ...] = ()) -> Node:
    depth = 1 + max(operand.depth for operand in operands)
    if depth > DEEPEST:
        raise Fault(f"it is nested more than {DEEPEST} deep", operands[-1].start)
    return Node(kind, start, end, words, tuple(operands), depth)


class _Parser:
    def __init__(self, text: str) -> None:
        self._ahead = _tokens(text)[::-1]

    @property
    def _next(self) -> str:
        return self._ahead[-1].kind

    def whole(self) -> Node:
        tree = self._part(_OR, 0)
        if self._next != "end":
            raise self._surprise(after=tree)
        return tree

    def _part(self, loosest: int, depth: int) -> Node:
        """The longest run of tokens whose operators bind at least this tightly."""
        if depth > DEEPEST:
            raise Fault(f"it is nested more than {DEEPEST} deep", self._ahead[-1].start)
        left = self._operand(depth)
        while (binding := _BINDING.get(self._next, -1)) >= loosest:
            signs, operands = list[str](), [left]
            while not signs or (binding <= _COMPARE and _BINDING.get(self._next) == binding):
                signs.append(self._ahead.pop().kind)
                operands.append(self._part(_SIGN if binding == _POWER else binding + 1, depth + 1))
            kind = "compare" if binding == _COMPARE else signs[0]
            left = _joined(kind, left.start, operands[-1].end, operands, tuple(signs))
        return left

    def _operand(self, depth: int) -> Node:
        if self._next not in ("not", "-", "+", "(", "name", "number", "quantity"):
            raise self._surprise()
        token = self._ahead.pop()
        if token.kind in ("not", "-", "+"):
            operand = self._part(_NOT if token.kind == "not" else _SIGN, depth + 1)
            kind = {"not": "not", "-": "negative", "+": "positive"}[token.kind]
            return _joined(kind, token.start, operand.end, [operand])
        if token.kind == "(":
            inner, end = self._bracketed(token, depth)
            return inner._replace(start=token.start, end=end)
        if token.kind == "name" and self._next == "(":
            inner, end = self._bracketed(self._ahead.pop(), depth, function=token.words[0])
            return _joined("call", token.start, end, [inner], token.words)
        return token

    def _bracketed(self, opening: Node, depth: int, function: str = "") -> tuple[Node, int]:
        inner = None if function and self._next == ")" else self._part(_OR, depth + 1)
        if inner is None or (function and self._next == ","):
            raise Fault(f"{function} takes one argument", self._ahead[-1].start)
        if self._next == "end":
            raise Fault("its brackets do not match: this one is never closed", opening.start)
        if self._next != ")":
            raise self._surprise(after=inner)
        return inner, self._ahead.pop().end

    def _surprise(self, after: Node | None = None) -> Fault:
        token, last = self._ahead[-1], after
        while last and last.operands:
            last = last.operands[-1]
        if token.kind == "name" and last and last.kind == "number":
            reason = 'an operator is missing; a number with a unit goes in quotes, as in "1e4 K"'
        elif token.kind == "=":
            reason = "compare with ==, <= or >="
        elif token.kind == ",":
            reason = "join conditions with & or |, and write decimals with a point"
        elif token.kind in "\"'“‘":
            reason = "this quote is never closed"
        elif token.kind not in (*_BINDING, "not", "(", ")", "name", "number", "quantity", "end"):
            reason = "only fields, numbers, quantities in quotes, arithmetic, comparisons, &, | and ~ are allowed"
        elif after is None:
            reason = "a field or a number is missing"
        else:
            reason = "its brackets do not match" if token.kind == ")" else "an operator is missing"
        return Fault(reason, token.start)


def parse(text: str) -> Node:
    return _Parser(text).whole()
