"""Tables that a notebook shows in place of an object."""

from collections.abc import Iterable, Mapping
from html import escape

from itompi.io.reading.box import Box


def html_table(title: str, rows: Mapping[str, object] | Iterable[tuple[str, object]]) -> str:
    """Labels and values, all shown as plain text. A row whose value is empty or None is left out."""
    cell = '<{0} style="text-align: left">{1}</{0}>'.format
    pairs = rows.items() if isinstance(rows, Mapping) else rows
    lines = [
        cell("th", escape(key)) + cell("td", escape(str(value))) for key, value in pairs if value not in (None, "")
    ]
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    # These classes keep MathJax from reading a name with dollar signs as a formula.
    return f'<table class="tex2jax_ignore mathjax_ignore">{cell("caption", escape(title))}{body}</table>'


def box_rows(box: Box) -> dict[str, object]:
    axes, units = range(box.dimensionality), box.units
    return {
        "cells": " × ".join(str(box.cells[axis]) for axis in axes),
        "box": " × ".join(f"[{box.origin[axis]:g}, {box.origin[axis] + box.size[axis]:g}]" for axis in axes),
        "boundaries": ", ".join(" to ".join(dict.fromkeys(box.boundaries[axis])) for axis in axes),
        "code units": units and f"{units.length:.4g} cm, {units.time:.4g} s, {units.mass:.4g} g",
    }


def time_span(times: Iterable[float]) -> str:
    listed = list(times)
    return f"{min(listed):.6g} to {max(listed):.6g}" if listed else ""
