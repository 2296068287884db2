"""Products with the factor C.

Real and imaginary parts lie in separate rows, so that loops over the elements compile to SIMD
instructions: a vector is (2, width) and C is (r, 2, width), padded with zeros to `width`.
"""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from ...arrays import NEGLIGIBLE, Array
from .runtime import helper

_ZERO = NEGLIGIBLE**2


@register_jitable
def zero_rows(count: int, size: int, dtype: Any) -> Array:
    """Zeros (count, 2, width) whose rows start on cache lines, which halves the cost of a load."""
    line = 64 // np.empty(0, dtype).itemsize
    width = -(-size // line) * line
    buffer = np.zeros(2 * count * width + line, dtype)
    skip = -np.int64(buffer.ctypes.data) % 64 // buffer.itemsize
    return buffer[skip : skip + 2 * count * width].reshape(count, 2, width)


@helper
def load_columns(columns: Array, size: int, C: Array) -> None:
    """Fill C from the first `size` entries of complex columns (r, n)."""
    for j in range(len(columns)):
        for i in range(size):
            C[j, 0, i], C[j, 1, i] = columns[j, i].real, columns[j, i].imag


@helper
def project(C: Array, count: int, x: Array, out: Array) -> None:
    """out = C^H x, over the first `count` columns. Four at a time share their loads of x."""
    for j in range(0, count - 3, 4):
        a = b = c = d = e = f = g = h = 0.0
        for i in range(x.shape[1]):
            re, im = x[0, i], x[1, i]
            a, b = _add_product(a, b, re, im, C[j, 0, i], -C[j, 1, i])
            c, d = _add_product(c, d, re, im, C[j + 1, 0, i], -C[j + 1, 1, i])
            e, f = _add_product(e, f, re, im, C[j + 2, 0, i], -C[j + 2, 1, i])
            g, h = _add_product(g, h, re, im, C[j + 3, 0, i], -C[j + 3, 1, i])
        out[j], out[j + 1] = complex(a, b), complex(c, d)
        out[j + 2], out[j + 3] = complex(e, f), complex(g, h)
    for j in range(count - count % 4, count):
        a = b = 0.0
        for i in range(x.shape[1]):
            a, b = _add_product(a, b, x[0, i], x[1, i], C[j, 0, i], -C[j, 1, i])
        out[j] = complex(a, b)


@helper
def combine(C: Array, count: int, w: Array, out: Array) -> None:
    """out = C w, over the first `count` columns. Four at a time share their stores."""
    for i in range(out.shape[1]):
        out[0, i] = out[1, i] = 0
    for j in range(0, count - 3, 4):
        p, q, r, s = w[j], w[j + 1], w[j + 2], w[j + 3]
        for i in range(out.shape[1]):
            a, b = _add_product(out[0, i], out[1, i], p.real, p.imag, C[j, 0, i], C[j, 1, i])
            a, b = _add_product(a, b, q.real, q.imag, C[j + 1, 0, i], C[j + 1, 1, i])
            a, b = _add_product(a, b, r.real, r.imag, C[j + 2, 0, i], C[j + 2, 1, i])
            a, b = _add_product(a, b, s.real, s.imag, C[j + 3, 0, i], C[j + 3, 1, i])
            out[0, i], out[1, i] = a, b
    for j in range(count - count % 4, count):
        p = w[j]
        for i in range(out.shape[1]):
            a, b = _add_product(out[0, i], out[1, i], p.real, p.imag, C[j, 0, i], C[j, 1, i])
            out[0, i], out[1, i] = a, b


@helper
def _add_product(
    re: float, im: float, a: float, b: float, c: float, d: float
) -> tuple[float, float]:
    """(re + j im) + (a + j b) (c + j d)."""
    return re + a * c - b * d, im + a * d + b * c


@helper
def measure(C: Array, d: Array, x: Array, t: complex, u: Array, w: Array) -> tuple[float, complex]:
    """Set w = B^H v, so that R v = (C w, pull), and return v^H R v and `pull`."""
    project(C, len(d), x, u)
    value, pull = 0.0, 0j
    for j in range(len(d)):
        w[j] = u[j] + d[j] * t
        value += u[j].real ** 2 + u[j].imag ** 2
        pull += d[j].conjugate() * u[j]
    return value + 2 * (pull * t.conjugate()).real, pull


@helper
def normalize(z: Array, fallback: Array, out: Array) -> float:
    """out = unt(z), and return ‖z‖_1."""
    norm = 0.0
    for i in range(z.shape[1]):
        re, im, old_re, old_im = z[0, i], z[1, i], fallback[0, i], fallback[1, i]
        square = re * re + im * im
        inverse = 1.0 / math.sqrt(max(square, _ZERO))
        norm += square * inverse
        out[0, i] = re * inverse if square > _ZERO else old_re
        out[1, i] = im * inverse if square > _ZERO else old_im
    return norm


@helper
def unt_scalar(z: complex, fallback: complex) -> complex:
    square = z.real**2 + z.imag**2
    return z * (1.0 / math.sqrt(square)) if square > _ZERO else fallback
