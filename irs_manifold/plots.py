"""Figures from plain arrays. Matplotlib is an extra, and is imported on use."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .arrays import Array

# Okabe and Ito's colours. With the markers and dashes, the curves also differ in grey print.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000", "#E69F00", "#56B4E9"]
_MARKERS = "osx^Dv+<>"
_DASHES = ["-", "--", ":", "-."]


class Curve(NamedTuple):
    label: str
    x: Sequence[Any]
    mean: Array
    half_width: Array


def draw_curves(curves: Sequence[Curve], x_label: str, y_label: str, axes: Any) -> Any:
    """Means with error bars. What is not finite is left out."""
    axes = axes or _new_axes((4.2, 3.3))
    for k, curve in enumerate(curves, len(axes.lines)):  # unlike those that the axes hold
        colour, marker, dashes = (kinds[k % len(kinds)] for kinds in (_COLOURS, _MARKERS, _DASHES))
        mean, half_width = (np.where(np.isfinite(a), a, np.nan) for a in curve[2:])
        style = {"color": colour, "marker": marker, "linestyle": dashes, "markerfacecolor": "none"}
        axes.plot(curve.x, mean, label=_literal(curve.label), linewidth=1.2, markersize=5, **style)
        axes.vlines(curve.x, mean - half_width, mean + half_width, colour, linewidth=1)
    if all(isinstance(x, int) for curve in curves for x in curve.x):
        axes.locator_params(axis="x", integer=True)
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")
    return axes


def draw_phase_map(reflection: Array, axes: Any) -> Any:
    """A grid of coefficients: the colour shows the phase, and a weaker one is paler."""
    axes = axes or _new_axes((4.2, 3.3))
    strength = np.abs(reflection) / (np.abs(reflection).max() or 1)
    image = axes.imshow(
        np.angle(reflection),
        alpha=strength,
        cmap="twilight",
        vmin=-np.pi,
        vmax=np.pi,
        aspect="equal" if reflection.shape[1] <= 4 * len(reflection) else "auto",
        interpolation="nearest",
    )
    bar = axes.figure.colorbar(image, ax=axes, label="Phase (rad)", alpha=1)
    bar.set_ticks([-np.pi, 0, np.pi], labels=[r"$-\pi$", "0", r"$\pi$"])
    axes.set(xlabel="Column", ylabel="Row")
    axes.locator_params(integer=True, min_n_ticks=1)
    return axes


def _literal(label: str) -> str:
    """Matplotlib leaves a label that starts with an underscore out of the legend."""
    return f" {label}" if label.startswith("_") else label


def _new_axes(size: tuple[float, float]) -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("plots need Matplotlib: pip install matplotlib") from error
    return pyplot.subplots(figsize=size, layout="constrained")[1]
