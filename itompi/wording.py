"""A share with its error, as a trace and the report print it."""

import math


def share_text(share: float, error: float) -> str:
    """In percent, to the error's first digit."""
    if not math.isfinite(share + error):
        return "–"
    digits = min(3, max(0, -math.floor(math.log10(100 * error)))) if error > 0 else 1
    return f"{100 * share:.{digits}f} ± {max(100 * error, 0.001 * (error > 0)):.{digits}f}%"
