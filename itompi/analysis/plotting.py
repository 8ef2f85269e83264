"""The one call that draws a picture. Matplotlib is imported only when it is made."""

from typing import TYPE_CHECKING, Any

from itompi.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot(picture: object, ax: "Axes | None" = None) -> Any:
    """Draw a map of any kind, a profile, movie, set of shares or phase diagram on `ax`, or on a new figure.

    Gives the axis; for a movie, a matplotlib animation, which has `save("run.gif")` and `to_jshtml()`.
    """
    from matplotlib.axes import Axes

    from itompi.analysis.figures import draw

    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"`ax` must be one matplotlib axis, not a {type(ax).__name__}.")
    return draw(picture, ax)
