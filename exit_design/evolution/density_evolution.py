"""Density evolution of the joint receiver: one detector step per flooding iteration."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc.profile import Profile
from chemp_jax.core.numerics.xla import in_float32
from exit_design.curves import densities
from exit_design.curves.transfer_curve import TransferCurve, output_snr_db

MAX_ANALYSED_DEGREE = 512

# Sides are padded to a power of two, so that most profiles share one compiled program.
_LEAST_WIDTH = 16


class Fractions(NamedTuple):
    """A profile as arrays that `jax.grad` can vary: entry d is the fraction of nodes of degree d.

    Each side is scaled to sum to 1 before use, and its entry 0 is ignored.
    """

    variable: Array
    check: Array

    @classmethod
    @in_float32()
    def of(cls, profile: Profile) -> "Fractions":
        """The arrays of a profile."""
        return cls(jnp.asarray(dense(profile.variable)), jnp.asarray(dense(profile.check)))


def dense(side: Mapping[int, float]) -> np.ndarray:
    """One side of a profile, indexed by degree."""
    if max(side) > MAX_ANALYSED_DEGREE:
        raise InputError(
            f"the analysis handles degrees up to {MAX_ANALYSED_DEGREE}, not {max(side)}; "
            "use a sparser profile or a lower rate"
        )
    fractions = np.zeros(1 + max(_LEAST_WIDTH, 1 << (max(side) - 1).bit_length()))
    fractions[list(side)] = list(side.values())
    return fractions


def information_bits(profile: Profile) -> dict[int, float]:
    """Degree to fraction, among the bits that carry data. The lowest degrees are the parity."""
    degrees = sorted(profile.variable, reverse=True)
    taken = np.minimum(np.cumsum([profile.variable[d] for d in degrees]) / profile.rate, 1)
    shares = np.diff(taken, prepend=0).tolist()
    return {d: share for d, share in zip(degrees, shares, strict=True) if share > 1e-9}


class ProfileState(NamedTuple):
    """After an iteration.

    Attributes:
        from_checks: each group's density of check-to-variable messages.
        detector: each group's density of the detector's LLRs.
    """

    from_checks: Array
    detector: Array


class ProfileProgress(NamedTuple):
    """What the state before a step implies: the worst group's BER, and the bits' uncertainty."""

    error_rate: Array
    uncertainty: Array


def evolution(
    fractions: Fractions, curve: TransferCurve, snr_db: ArrayLike, counted: Array | None = None
) -> tuple[ProfileState, Callable[[ProfileState], tuple[ProfileState, ProfileProgress]]]:
    """The state before the first iteration, and the function that makes one.

    The BER after T iterations is the progress that step T + 1 reports: the sums at the variable
    nodes serve both that decision and the next messages. `counted` is shaped like
    `fractions.variable`, and holds the degrees of the bits whose errors count: by default, all.
    """
    at_variable, at_check = (jnp.asarray(table) for table in densities.node_tables())
    nodes, variable_edges = _shares(fractions.variable)
    _, check_edges = _shares(fractions.check)
    noise = curve.noise_at(snr_db)
    nothing, certain = jnp.asarray(densities.NOTHING_KNOWN), jnp.asarray(densities.CERTAIN)
    # The posterior's statistics are bilinear in the detector's density and the decoder's.
    statistics = np.stack([densities.ERROR_RATE, densities.MMSE, densities.BHATTACHARYYA], -1)
    of_posterior = jnp.asarray(densities.node_tables()[0] @ statistics)

    def gather(from_checks: Array, detector: Array) -> tuple[Array, Array, Array]:
        add_one = _operator(at_variable, from_checks)
        sums = _powers(nothing, add_one, len(nodes))
        prior = nodes @ sums @ add_one
        judge = _operator(of_posterior, detector)
        posterior = prior @ judge
        if counted is not None:
            posterior = posterior.at[0].set(_shares(counted)[0] @ sums @ add_one @ judge[:, 0])
        return variable_edges @ sums, prior, posterior

    def exchange(others: Array, detector: Array) -> Array:
        to_checks = others @ _operator(at_variable, detector)
        sums = _powers(certain, _operator(at_check, to_checks), len(check_edges))
        from_checks = check_edges @ sums
        return from_checks / from_checks.sum()

    @in_float32()
    def step(state: ProfileState) -> tuple[ProfileState, ProfileProgress]:
        others, prior, posterior = jax.vmap(gather)(*state)
        left = posterior[:, 1] if curve.posterior else prior @ densities.MMSE
        detector = densities.demapper_density(curve.qam, output_snr_db(noise, curve.weights @ left))
        progress = ProfileProgress(posterior[:, 0].max(), posterior[:, 2].sum())
        return ProfileState(jax.vmap(exchange)(others, detector), detector), progress

    blank = jnp.tile(nothing[None, :], (len(curve.weights), 1))
    return ProfileState(blank, blank), step


@in_float32()
@partial(jax.jit, static_argnames="iterations")
def error_rates(
    fractions: Fractions, curve: TransferCurve, snr_db: ArrayLike, iterations: int
) -> Array:
    """The BER after 1, 2, ... `iterations` iterations of an infinitely long code.

    It counts all code bits, of the weakest users if they differ. `jax.grad` passes through to the
    fractions, the SNR and the curve's table. The SNR must lie within the curve's.
    """
    start, step = evolution(fractions, curve, snr_db)
    _, progress = jax.lax.scan(lambda state, _: step(state), start, length=iterations + 1)
    return progress.error_rate[1:]


@in_float32()
@jax.jit
def stability(fractions: Fractions, curve: TransferCurve, snr_db: ArrayLike) -> Array:
    """lambda_2 rho'(1) B: the factor by which the last few errors shrink in an iteration.

    B is the Bhattacharyya parameter once all interference is gone. Above 1, the BER has a floor.
    """
    _, variable_edges = _shares(fractions.variable)
    _, check_edges = _shares(fractions.check)
    clean = densities.demapper_density(curve.qam, output_snr_db(curve.noise_at(snr_db), 0.0).min())
    fan_out = check_edges @ jnp.arange(len(check_edges))
    return variable_edges[1] * fan_out * (clean @ densities.BHATTACHARYYA)


def _shares(side: Array) -> tuple[Array, Array]:
    """Node and edge fractions, from degree 1 up."""
    nodes = side[1:]
    edges = nodes * jnp.arange(1, len(side))
    return nodes / nodes.sum(), edges / edges.sum()


def _operator(table: Array, density: Array) -> Array:
    """The matrix that combines any density with this one."""
    return (density @ table.reshape(len(table), -1)).reshape(table.shape[1:])


def _powers(start: Array, operator: Array, count: int) -> Array:
    """start, start A, ... start A^(count - 1), by doubling."""
    rows = start[None, :]
    while len(rows) < count:
        rows = jnp.concatenate([rows, rows @ operator])
        operator = operator @ operator
    return rows[:count]
