"""The unit-modulus quadratic problem."""

import copy
from collections.abc import Callable
from typing import TYPE_CHECKING, Self

import numpy as np
import pymanopt
from numpy.typing import ArrayLike

from . import validation
from .arrays import Array
from .forms import Dense, Factored, Form
from .manifold import ComplexCircle

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


class UnitModulusProblem:
    """Maximise x^H A x + 2 Re(b^H x) over |x_i| = 1.

    Args:
        A: A Hermitian matrix (M, M), which may be indefinite.
        b: A vector (M,); zero if left out.
    """

    _form: Form  # a stack of one

    def __init__(self, A: ArrayLike, b: ArrayLike | None = None) -> None:
        matrix = validation.complex_array("A", A)
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
            raise ValueError(f"A must be a square matrix, got shape {matrix.shape}")
        asymmetry, peak = np.abs(matrix - matrix.conj().T).max(), np.abs(matrix).max()
        single_precision = np.asarray(A).dtype in (np.float32, np.complex64)
        if asymmetry > (1e-5 if single_precision else 1e-10) * peak:
            raise ValueError(
                f"A must be Hermitian, but differs from its conjugate transpose by "
                f"{asymmetry / peak:.1e} of its largest entry; is a conjugate missing?"
            )
        linear = np.zeros(len(matrix)) if b is None else validation.vector("b", b, len(matrix))
        self._form = Dense.of((matrix + matrix.conj().T) / 2, linear)

    @classmethod
    def from_factor(cls, C: ArrayLike, d: ArrayLike | None = None) -> Self:
        """The problem with A = C C^H and b = C d, for C (M, r) and d (r,). A is never formed."""
        factor = validation.complex_array("C", C)
        if factor.ndim != 2:
            raise ValueError(f"C must be a matrix (M, r), got shape {factor.shape}")
        rank = factor.shape[1]
        offset = np.zeros(rank) if d is None else validation.vector("d", d, rank)
        return cls._from_form(Factored.of(factor[None], offset[None]))

    @classmethod
    def _from_form(cls, form: Form) -> Self:
        problem = cls.__new__(cls)
        problem._form = form
        return problem

    def __repr__(self) -> str:
        return f"UnitModulusProblem(size={self.size}, {type(self._form).__name__.lower()})"

    @property
    def size(self) -> int:
        """M, the number of unknowns."""
        return self._form.size

    @property
    def A(self) -> "LinearOperator":
        """A as a SciPy operator: `A @ x` is a product, and `A @ np.eye(M)` is the array."""
        return self._operator(self.size)

    @property
    def b(self) -> Array:
        return self._affine(np.zeros(self.size), 1)

    @property
    def R(self) -> "LinearOperator":
        """P1's matrix [[A, b], [b^H, 0]], as an operator like `A`."""
        return self._operator(self.size + 1)

    def spectral_start(self) -> Array:
        """The paper's initial point: the phases of R's top eigenvector, relative to its last."""
        return self._form.spectral_start()[0]

    def value(self, x: ArrayLike) -> float:
        """x^H A x + 2 Re(b^H x), the maximised quantity."""
        point = validation.vector("x", x, self.size)
        return float(np.vdot(point, self._affine(point, 2)).real)

    def cost(self, x: ArrayLike) -> float:
        """P2's cost f(x), which is minus the value."""
        return -self.value(x)

    def euclidean_gradient(self, x: ArrayLike) -> Array:
        """The cost's gradient, -2 (A x + b)."""
        return -2 * self._affine(validation.vector("x", x, self.size), 1)

    def euclidean_hessian(self, x: ArrayLike, direction: ArrayLike) -> Array:
        """The cost's Hessian along `direction`, -2 A direction, which is the same at every x."""
        return -2 * self._affine(validation.vector("direction", direction, self.size), 0)

    def to_pymanopt(self, backend: str = "numpy", *, normalize: bool = False) -> pymanopt.Problem:
        """P2 on `ComplexCircle`, with gradient and Hessian, for any Pymanopt optimizer.

        Args:
            backend: "numpy" for the derivatives above, or "autograd" for automatic ones.
            normalize: Scale the cost so that its Euclidean gradient at the spectral start has
                norm one. Pymanopt's tolerances are absolute, so a tiny cost, such as a real
                link's, otherwise stops at its start. `value(result.point)` has the true units.
        """
        if normalize:
            scaled = copy.copy(self._form)
            norm = np.linalg.norm(self.euclidean_gradient(self.spectral_start()) / scaled.scale)
            scaled.scale = np.array([1 / (norm or 1.0)])
            return self._from_form(scaled).to_pymanopt(backend)
        manifold = ComplexCircle(self.size)
        if backend == "numpy":
            wrap = pymanopt.function.numpy(manifold)
            return pymanopt.Problem(
                manifold,
                wrap(self.cost),
                euclidean_gradient=wrap(self.euclidean_gradient),
                euclidean_hessian=wrap(self.euclidean_hessian),
            )
        if backend != "autograd":
            raise ValueError(f"backend must be 'numpy' or 'autograd', got {backend!r}")
        cost = pymanopt.function.autograd(manifold)(self._traceable_cost())
        gradient, hessian = cost.get_gradient_operator(), cost.get_hessian_operator()
        wrap = pymanopt.function.numpy(manifold)
        # At a real-typed point Autograd drops the imaginary part, and with it the whole tangent.
        return pymanopt.Problem(
            manifold,
            cost,
            euclidean_gradient=wrap(lambda x: gradient(x + 0j)),
            euclidean_hessian=wrap(lambda x, direction: hessian(x + 0j, direction + 0j)),
        )

    def _operator(self, n: int) -> "LinearOperator":
        """The leading n x n block of R."""
        from scipy.sparse.linalg import LinearOperator

        def product(columns: Array) -> Array:
            v = np.pad(np.reshape(columns, (n, -1)).T, [(0, 0), (0, self.size + 1 - n)])
            return self._form.scale * self._form.multiply(v[None])[0, :, :n].T

        return LinearOperator((n, n), product, rmatvec=product, matmat=product, dtype=complex)

    def _affine(self, x: Array, t: float) -> Array:
        """A x + t b."""
        return self._form.scale * self._form.multiply(np.append(x, t)[None, None])[0, 0, :-1]

    def _traceable_cost(self) -> Callable[[Array], float]:
        import autograd.numpy as anp

        form, scale = self._form, self._form.scale[0]
        if isinstance(form, Factored):
            C_adjoint, d = form.conjugate[0, :-1].T, form.conjugate[0, -1]

            def factored_cost(x: Array) -> float:
                u = anp.dot(C_adjoint, x)
                return -scale * anp.real(anp.sum(anp.conj(u) * (u + 2 * d)))

            return factored_cost
        R = form.matrix()[0]
        A, b = R[:-1, :-1], R[:-1, -1]
        return lambda x: -scale * anp.real(anp.sum(anp.conj(x) * (anp.dot(A, x) + 2 * b)))
