"""The adaptive estimator where a user has more modes than pilots, and where its file is noisy."""

import jax
import numpy as np
import pytest

from benchmarks.estimator_sweep import Case, faults, nmse_db, random_case
from chemp_jax.core.estimators.eigenmodes import by_user, decompose, joint_mean
from chemp_jax.core.estimators.expansion import Evidence

USERS, MODES, ANTENNAS = 3, 4, 5


@jax.jit
def posterior_mean(evidence, powers, beams, beam_powers):
    users, _ = by_user(evidence, powers)
    modes, _ = decompose(users._replace(linear=users.linear @ beams), powers)
    return joint_mean(evidence, modes._replace(variance=modes.variance * beam_powers), beams)


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_aliased_modes_get_the_exact_posterior(seed, shared):
    """Two pilots for each user's four modes, against one dense Wiener filter over everything."""
    random = np.random.default_rng(seed)

    def normal(*shape):
        return (random.normal(size=shape) + 1j * random.normal(size=shape)) / 2**0.5

    owner = np.eye(USERS).repeat(2, axis=0).repeat(MODES, axis=1)
    pilots = 5 * normal(2 * USERS, USERS * MODES) * (owner + 0.3 * shared)
    powers = np.tile(0.3 ** np.arange(MODES), (USERS, 1))[..., None]
    beams = np.linalg.qr(normal(USERS, ANTENNAS, ANTENNAS))[0]
    beam_powers = np.array([4.5, 0.3, 0.1, 0.05, 0.05])[None, None]
    channel = normal(USERS, MODES, ANTENNAS) * np.sqrt(powers * beam_powers) @ beams.conj().mT
    received = pilots @ channel.reshape(-1, ANTENNAS) + normal(2 * USERS, ANTENNAS)

    prior = np.zeros((USERS, MODES * ANTENNAS) * 2, complex)
    for user in range(USERS):
        in_space = (beams[user].conj() * beam_powers[0]) @ beams[user].T
        prior[user, :, user] = np.kron(np.diag(powers[user, :, 0]), in_space)
    prior, whole = prior.reshape(channel.size, -1), np.kron(pilots, np.eye(ANTENNAS))
    wiener = prior @ whole.conj().T
    wiener = wiener @ np.linalg.inv(whole @ wiener + np.eye(len(whole)))
    exact, mmse = wiener @ received.ravel(), np.trace(prior - wiener @ whole @ prior).real

    matched = (pilots.conj().T @ received).reshape(channel.shape)
    found = posterior_mean(Evidence(pilots.conj().T @ pilots, matched), powers, beams, beam_powers)
    assert np.sum(abs(np.ravel(found) - exact) ** 2) < (0.05 if shared else 1e-6) * mmse


def test_a_narrow_noisy_file():
    """Release 0.3 lost several dB to `lmmse` here, and more as the SNR rose."""
    nmse = nmse_db(Case(0, 24, 8, 16, 8, 1000, noise_db=-20), "estimated")
    assert not faults(nmse)
    assert nmse["estimated"][1] < nmse["lmmse"][1] - 1


@pytest.mark.slow
def test_paths_later_than_any_in_the_other_drops():
    """Without modes for them, `estimated` was several dB behind `ls`."""
    assert not faults(nmse_db(Case(22, 72, 4, 16, 1, 1000), "estimated"))


def test_the_sweep_finds_each_kind_of_fault():
    good = np.array([0.0, -10, -20, -20])
    rising = {"ls": good + 9, "lmmse": good, "estimated": good + np.eye(4)[3], "joint": good + 2}
    assert faults(rising) == [
        "estimated loses to lmmse by 1.0 dB",
        "joint loses to estimated by 2.0 dB",
        "estimated rises with the SNR by 1.0 dB",
    ]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_sample_of_the_sweep(seed):
    cases = (case for case in map(random_case, range(100)) if case.subcarriers <= 48)
    assert not faults(nmse_db(list(cases)[seed]))


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        pytest.param(Case(32, 150, 2, 64, 4, 100), id="dependent modes at 40 dB"),
        pytest.param(Case(33, 150, 8, 8, 4, 1000, -10), id="noise in few samples"),
    ],
)
def test_hard_files(case):
    assert not faults(nmse_db(case, "estimated"))
