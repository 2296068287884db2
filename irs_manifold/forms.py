"""How problems are stored: stacks of P1's matrix R, dense or factored, scaled to unit size.

P1 maximises v^H R v over unit-modulus v = (x, t), where R = [[A, b], [b^H, 0]]. Shapes use K
for the problems in a stack, n = M + 1 for the length of v, and p for the vectors per problem.
Vectors lie along the last axis.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from .arrays import NEGLIGIBLE, Array, adjoint, unt


class Quadratic(NamedTuple):
    """One problem as P2, with A's diagonal taken out: on the manifold it only adds `trace`."""

    product: Callable[[Array], Array]  # A x
    energy: Callable[[Array], float]  # x^H A x
    b: Array
    trace: float


class Form(ABC):
    """K problems of one size. Methods speak of the scaled R; `scale` times it is the true one."""

    scale: Array

    def __len__(self) -> int:
        return len(self.scale)

    @abstractmethod
    def __getitem__(self, rows: slice | Array) -> Self:
        """The stack of the chosen problems."""

    @property
    @abstractmethod
    def size(self) -> int:
        """M, the length of x."""

    @abstractmethod
    def multiply(self, v: Array) -> Array:
        """R v for vectors (K, p, n)."""

    @abstractmethod
    def matrix(self) -> Array:
        """R itself, (K, n, n)."""

    @abstractmethod
    def quadratic(self, k: int) -> Quadratic:
        """Problem k, for a solver that takes one at a time."""

    @property
    @abstractmethod
    def convex_shift(self) -> Array:
        """A diagonal (K, n) whose addition makes R positive semidefinite."""

    @abstractmethod
    def top_eigenvector(self) -> Array:
        """An eigenvector (K, n) of R for its largest eigenvalue, of any length."""

    @abstractmethod
    def convex_factor(self) -> tuple[Array, Array]:
        """B (K, n, r) and an offset (K,) with v^H R v = ‖B^H v‖² - offset on the manifold."""

    def spectral_start(self) -> Array:
        """The paper's initial points (K, M)."""
        return dehomogenize(self.top_eigenvector())

    def value(self, x: Array) -> Array:
        """The values (K, p) of points (K, p, M)."""
        v = homogenize(x)
        return np.vecdot(v, self.multiply(v)).real


@dataclass(eq=False)
class Dense(Form):
    """R stored entry by entry."""

    R: Array
    scale: Array

    @classmethod
    def of(cls, A: Array, b: Array) -> Self:
        R = np.block([[A, b[:, None]], [b.conj(), 0]])
        scale = _usable(np.abs(R).max(keepdims=True)[0], R[None])
        return cls(R[None] / scale, scale)

    def __getitem__(self, rows: slice | Array) -> Self:
        return type(self)(self.R[rows], self.scale[rows])

    @property
    def size(self) -> int:
        return self.R.shape[1] - 1

    def multiply(self, v: Array) -> Array:
        return v @ self.R.mT

    def matrix(self) -> Array:
        return self.R

    def quadratic(self, k: int) -> Quadratic:
        A, b = self.R[k, :-1, :-1], self.R[k, :-1, -1]
        product = (A - np.diag(A.diagonal())).dot
        return Quadratic(product, lambda x: np.vdot(x, product(x)).real, b.copy(), A.trace().real)

    @cached_property
    def convex_shift(self) -> Array:
        # A larger diagonal than needed shortens every step, so R's own is replaced.
        diagonal = self.R.diagonal(axis1=1, axis2=2).real
        return -diagonal - np.linalg.eigvalsh(self._plus(-diagonal))[:, :1]

    def top_eigenvector(self) -> Array:
        return _top_eigenvector(self.R, probe(self.size + 1))

    def convex_factor(self) -> tuple[Array, Array]:
        eigenvalues, vectors = np.linalg.eigh(self._plus(self.convex_shift))
        B = vectors * np.sqrt(np.maximum(eigenvalues, 0))[:, None]
        return B, offset_of(self.convex_shift)

    def _plus(self, diagonal: Array) -> Array:
        return self.R + diagonal[:, None] * np.eye(self.size + 1)


@dataclass(eq=False)
class Factored(Form):
    """R is B B^H with its corner zeroed. B (K, n, r) is C with the row d^H below it."""

    B: Array
    scale: Array

    @classmethod
    def of(cls, C: Array, d: Array, row_factors: Array | float = 1.0) -> Self:
        """From C (K, M, r), its rows times `row_factors` (K, 1, M), and d (K, r)."""
        count, size, rank = C.shape
        # Contiguous columns suit both BLAS and the compiled kernel.
        columns = np.empty((count, rank, size + 1), dtype=complex)
        np.multiply(C.mT, row_factors, out=columns[:, :, :-1])
        columns[:, :, -1] = d.conj()
        parts = columns.reshape(count, -1).view(float)
        scale = _usable(np.einsum("ki,ki->k", parts, parts), parts)
        parts *= scale[:, None] ** -0.5
        return cls(columns.mT, scale)

    def __getitem__(self, rows: slice | Array) -> Self:
        return type(self)(self.B.mT[rows].mT, self.scale[rows])

    @property
    def size(self) -> int:
        return self.B.shape[1] - 1

    @cached_property
    def corner(self) -> Array:
        """‖d‖², the entry (K,) of B B^H that R lacks."""
        return np.vecdot(self.B[:, -1], self.B[:, -1]).real

    @cached_property
    def conjugate(self) -> Array:
        return self.B.conj()

    def multiply(self, v: Array) -> Array:
        # The corner is left out, not subtracted: a large d would swamp the rest.
        reflected = v[..., :-1] @ self.conjugate[:, :-1]
        product = (reflected + v[..., -1:] * self.conjugate[:, -1:]) @ self.B.mT
        product[..., -1] = np.vecdot(self.conjugate[:, -1:], reflected)
        return product

    def matrix(self) -> Array:
        return _zero_corner_gram(self.B)

    def quadratic(self, k: int) -> Quadratic:
        C = np.asfortranarray(self.B[k, :-1])
        C_adjoint = C.conj().T
        diagonal = (C_adjoint * C.T).sum(axis=0)

        def product(x: Array) -> Array:
            return C.dot(C_adjoint.dot(x)) - diagonal * x

        def energy(x: Array) -> float:
            u = C_adjoint.dot(x)
            return float((np.vdot(u, u) - np.vdot(x, diagonal * x)).real)

        return Quadratic(product, energy, C.dot(self.B[k, -1].conj()), diagonal.sum().real)

    @cached_property
    def convex_shift(self) -> Array:
        shift = np.zeros(self.B.shape[:2])
        shift[:, -1] = self.corner
        return shift

    def top_eigenvector(self) -> Array:
        C, last_row = self.B[:, :-1], self.B[:, -1:]
        rank = C.shape[2]
        mix = probe(rank + 1)
        if rank >= self.size:  # R is no larger than its factor
            small = self.B
        else:
            # C = Q T with orthonormal Q, so [T; d^H] has R's spectrum in r + 1 dimensions.
            # The ridge lets Cholesky through a rank-deficient C.
            gram = self.conjugate[:, :-1].mT @ C
            diagonal = gram.reshape(len(self), -1)[:, :: rank + 1]
            diagonal += 1e-13 * diagonal.sum(axis=1, keepdims=True) + NEGLIGIBLE**2
            small = np.concatenate([np.linalg.cholesky(gram, upper=True), last_row], axis=1)
        guess = small @ mix[:-1]
        guess[:, -1] = mix[-1]
        z = _top_eigenvector(_zero_corner_gram(small), guess)[:, None]
        # Back to n dimensions, as R (Q z): this leaves exact zeros where R has zero rows.
        reflected = z[..., :-1] @ small[:, :-1].conj()
        direct = last_row.conj()
        v = (reflected + z[..., -1:] * direct) @ self.B.mT
        v[..., -1] = np.vecdot(direct, reflected)
        return v[:, 0]

    def convex_factor(self) -> tuple[Array, Array]:
        return self.B, self.corner


def homogenize(x: Array) -> Array:
    """P1's v = (x, 1)."""
    return np.concatenate([x, np.ones((*x.shape[:-1], 1))], axis=-1)


def dehomogenize(v: Array) -> Array:
    """x = unt(v[:M] / t). The paper leaves out the division, but t has a phase."""
    return unt(v[..., :-1] * unt(v[..., -1:]).conj())


def offset_of(diagonal: Array) -> Array:
    """What a diagonal adds to v^H R v, rounded down so that bounds stay valid."""
    return diagonal.sum(axis=-1) - 1e-14 * np.abs(diagonal).sum(axis=-1)


def probe(length: int) -> Array:
    """A fixed real vector in [-1, 1] with no pattern that a problem is likely to share."""
    return np.cos(np.arange(1.0, length + 1) ** 2)


def _usable(scale: Array, entries: Array) -> Array:
    """`scale` (K,), with a one for each problem whose `entries` (K, ...) are all zero."""
    tiny = scale < NEGLIGIBLE**2
    if tiny.any():
        if entries[tiny].any():
            raise ValueError(f"the problem's values are below {NEGLIGIBLE**2:g}; change its units")
        scale[tiny] = 1.0
    return scale


def _zero_corner_gram(B: Array) -> Array:
    R = B @ adjoint(B)
    R[:, -1, -1] = 0
    return R


def _top_eigenvector(R: Array, guess: Array) -> Array:
    """`guess` projected on the top eigenspace, so that rounding decides neither phase nor ties."""
    eigenvalues, vectors = np.linalg.eigh(R)
    top = eigenvalues[:, -1:]
    weights = np.vecdot(vectors.mT, guess[..., None, :]) * (eigenvalues >= top - 1e-10 * abs(top))
    return (vectors @ weights[..., None])[..., 0]
