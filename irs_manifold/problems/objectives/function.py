"""A user's own function of H, differentiated by Autograd."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...arrays import Array
from .base import Objective, Outcome


class Function(Objective):
    """It has no precoder, and nothing is assumed of it."""

    rises_with_gain = False

    def __init__(self, function: Callable[[Array], Any]) -> None:
        self._function, self._checked = function, False

    def measure(self, H: Array) -> tuple[float, Array]:
        from autograd import make_vjp

        if not self._checked:
            self.outcome(H, np.empty(0))  # so that a fault of its own is not blamed on Autograd
            self._checked = True
        try:
            with np.errstate(all="ignore"):  # the checks below name the cause
                pull_back, value = make_vjp(self._function)(H)
                if np.iscomplexobj(value):
                    raise TypeError("plain NumPy left out a conjugate")
                gradient = np.conj(pull_back(1.0))  # Autograd's is the conjugate of Pymanopt's
        except (TypeError, ValueError, AttributeError, NotImplementedError) as error:
            self.outcome(H, np.empty(0))
            raise ValueError(
                f"Autograd cannot differentiate the objective ({error}); write it with "
                "autograd.numpy, and with anp.conj(H) in place of H.conj()"
            ) from error
        value = _checked(value)
        if not np.isfinite(gradient).all():
            raise ValueError(
                "the objective's gradient is NaN or infinite; does it take a root, a norm or a "
                "logarithm at zero?"
            )
        return value, gradient

    def outcome(self, H: Array, amplitudes: Array) -> Outcome:
        with np.errstate(all="ignore"):
            return Outcome(_checked(self._function(H)))


def _checked(result: Any) -> float:
    value = np.asarray(result)
    if value.shape:
        raise ValueError(f"the objective must return one number, not an array {value.shape}")
    if value.dtype.kind == "c":
        raise ValueError("the objective must return a real number, not a complex one; use anp.real")
    if value.dtype.kind not in "iuf":
        raise ValueError(f"the objective must return a number, got {type(result).__name__}")
    if not np.isfinite(value):
        cause = "NaN" if np.isnan(value) else "an infinite value"
        raise ValueError(f"the objective must return a finite number, but returned {cause}")
    return float(value)
