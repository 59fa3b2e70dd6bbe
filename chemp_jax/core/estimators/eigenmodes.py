"""Each user's own part of the linear system, in coordinates where its samples are independent.

A user may have more modes than pilots. Its modes then alias: a filter or a fit that took them one
by one would count each pilot once for every mode. In the eigenvectors of the user's information
matrix, its eigenmodes, the samples are independent however few the pilots are.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from chemp_jax.core.estimators import expansion
from chemp_jax.core.estimators.expansion import Evidence
from chemp_jax.core.estimators.posterior import in_basis
from chemp_jax.core.numerics.autodiff import bounded_while, safe_eigh, safe_sqrt
from chemp_jax.core.numerics.hermitian import adjoint, complex_product, power

_MOST_SOLVER_STEPS = 12
# The solver's error, as a share of the estimate's own.
_SOLVER_TOLERANCE = 0.02


class UserEvidence(NamedTuple):
    """Each user's likelihood exp(2 Re c^H e - c^H E c), with the other users integrated out.

    Attributes:
        information: E, (K, L, L).
        linear: e, (K, L, antennas).
        shared: how much of a mode's information is lost to other users' modes, from 0 to 1.
        joint: the evidence of all users, which these come from.
        covariance: of all coefficients, under the prior that they were integrated over.
    """

    information: Array
    linear: Array
    shared: Array
    joint: Evidence
    covariance: Array

    def in_basis(self, basis: Array) -> "UserEvidence":
        """With the antennas in the basis of these columns."""
        joint = self.joint._replace(linear=in_basis(self.joint.linear, basis))
        return self._replace(linear=in_basis(self.linear, basis), joint=joint)


class Eigenmodes(NamedTuple):
    """A user's coefficients as c = T z, where the z are independent in prior and likelihood alike.

    Attributes:
        basis: T, (K, L, L).
        precision: with which each z is observed, (K, L, 1).
        linear: that observation times its precision, (K, L, beams).
        variance: of the prior, (K, L, beams).
    """

    basis: Array
    precision: Array
    linear: Array
    variance: Array

    @property
    def spread(self) -> Array:
        """The posterior's variance."""
        return self.variance / (1 + self.variance * self.precision)

    def powers(self, axis: int) -> tuple[Array, Array]:
        """Sums of the posterior mean's power over the prior's variance: as found, and expected."""
        found = power(self.linear * self.spread) / self.variance
        expected = self.spread * self.precision
        return found.sum(axis, keepdims=True), expected.sum(axis, keepdims=True)

    def beam_errors(self) -> Array:
        """The error's power in each user's beams, (K, beams)."""
        return jnp.sum(power(self.basis).sum(axis=1)[..., None] * self.spread, axis=1)


def by_user(evidence: Evidence, powers: Array) -> tuple[UserEvidence, Array]:
    """Under a prior of these powers (K, L, 1) in all beams. Also gives that posterior's mean.

    A user's marginal posterior has the covariance C_kk, so its likelihood has E = C_kk^-1 - diag g.
    """
    users, count, _ = evidence.linear.shape
    precision = expansion.solvable(evidence, 1 / powers)
    # C = W^H W for the inverse Cholesky factor W, and C_kk = R^H R by a QR of the user's columns.
    # Inverting C_kk itself would square the condition number, which float32 cannot bear at 40 dB.
    factor = jnp.linalg.cholesky(
        evidence.matrix + jnp.diag(precision.ravel()), symmetrize_input=False
    )
    root = solve_triangular(factor, jnp.eye(len(factor), dtype=factor.dtype), lower=True)
    covariance = complex_product(adjoint(root), root)
    mean = expansion.apply(adjoint(root), expansion.apply(root, evidence.linear))
    eye = np.eye(count, dtype=np.float32)[None]
    own = jnp.linalg.qr(root.reshape(-1, users, count).swapaxes(0, 1), mode="r")
    half = solve_triangular(own, jnp.broadcast_to(eye, own.shape).astype(own.dtype))
    marginal, linear = half @ adjoint(half), half @ (adjoint(half) @ mean)
    alone = jnp.diagonal(evidence.matrix.real).reshape(precision.shape) + precision
    shared = jnp.clip(1 - jnp.einsum("kll->kl", marginal.real)[..., None] / alone, 0, 1)
    found = UserEvidence(marginal - precision * eye, linear, shared, evidence, covariance)
    return found, mean


def decompose(users: UserEvidence, powers: Array) -> tuple[Eigenmodes, Array]:
    """The eigenmodes under a prior of these powers (K, L, 1), and their unitary rotation."""
    root = safe_sqrt(powers)
    values, vectors = safe_eigh(users.information * root * root.mT)
    linear = adjoint(root * vectors) @ users.linear
    # Noise alone gives `linear` a power equal to the precision. Far more is a rounding error.
    least = jnp.clip(0.1 * power(linear).mean(axis=2, keepdims=True), 1e-6, 0.1)
    precision = jnp.maximum(values[..., None], least)
    return Eigenmodes(root * vectors, precision, linear, jnp.ones_like(linear.real)), vectors


def joint_mean(evidence: Evidence, modes: Eigenmodes, beams: Array | None) -> Array:
    """The posterior mean of all users' coefficients, each with its prior in its own `beams`.

    Each user's own filter took the others for spatially white noise. That is exact for orthogonal
    pilots. Otherwise several users claim what arrives in a beam that they share, and conjugate
    gradients, preconditioned by those filters, divide it among them.
    """

    def coefficients(z: Array) -> Array:
        return modes.basis @ (z if beams is None else z @ adjoint(beams))

    def projected(linear: Array) -> Array:
        return adjoint(modes.basis) @ (linear if beams is None else linear @ beams)

    def inner(left: Array, right: Array) -> Array:
        return jnp.sum(left.real * right.real + left.imag * right.imag)

    def step(last: tuple[Array, ...]) -> tuple[Array, ...]:
        count, _, mean, residual, direction = last
        change = coefficients(direction)
        image = projected(expansion.apply(evidence.matrix, change) + ridge * change)
        image += direction / modes.variance
        curvature = inner(direction, image) + 1e-30
        length = inner(direction, residual) / curvature
        residual = residual - length * image
        filtered = spread * residual
        direction = filtered - inner(filtered, image) / curvature * direction
        return count + 1, inner(residual, filtered), mean + length * change, residual, direction

    def unsolved(last: tuple[Array, ...]) -> Array:
        return (last[0] < _MOST_SOLVER_STEPS) & (last[1] > enough)

    # Where modes are dependent, rounding could make the curvature negative.
    spread, ridge = modes.spread, expansion.solvable(evidence, jnp.zeros_like(modes.precision))
    enough = _SOLVER_TOLERANCE * jnp.sum(spread * modes.precision)
    zero, own = jnp.zeros_like(evidence.linear), spread * modes.linear
    start: Any = jnp.int32(0), jnp.float32(jnp.inf), zero, projected(evidence.linear), own
    return bounded_while(unsolved, step, start, _MOST_SOLVER_STEPS)[2]
