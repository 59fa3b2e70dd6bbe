"""No chunk can make two batched LAPACK calls at once, which could deadlock XLA's thread pool."""

import re
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from chemp_jax import ber
from chemp_jax.cli.ber_options import experiment_from
from chemp_jax.core.detectors import DETECTORS
from chemp_jax.simulation import link

# The result has more axes than a matrix, and so is a batch.
BATCHED = re.compile(r'= \(?\w+\[(?!(1,)+\d+,\d+\])\d+,\d+,\d.*custom_call_target="lapack_')
SLOT = "--channel tdl-a --subcarriers 12 --code nr --antennas 8 --users 4"


def unordered_calls(function, *arguments):
    """The steps that hold such a call and do not wait for the one before, and how many hold one."""
    program = jax.jit(function).lower(*arguments).compile({"xla_backend_optimization_level": 0})
    bodies = dict(re.findall(r"^(?:ENTRY )?(%\S+) .*{\n((?:  .*\n)+)", program.as_text(), re.M))

    @cache
    def holds(line):
        inner = (bodies[name] for name in re.findall(r"%[\w.-]+", line) if name in bodies)
        return bool(BATCHED.search(line)) or any(any(map(holds, b.split("\n"))) for b in inner)

    unordered, count = [], 0
    for body in bodies.values():
        earlier, last = {}, None
        for line in body.splitlines():
            name, *operands = re.findall(r"%[\w.-]+", line)
            earlier[name] = set(operands).union(*(earlier.get(each, ()) for each in operands))
            if holds(line):
                unordered += [line] * (last is not None and last not in earlier[name])
                last, count = name, count + 1
    return unordered, count


def test_the_check_tells_calls_in_a_row_from_calls_side_by_side():
    factor, matrices = jnp.linalg.cholesky, np.ones((5, 3, 3), np.float32)
    assert unordered_calls(lambda a: factor(factor(a)), matrices) == ([], 2)
    assert len(unordered_calls(lambda a: factor(a) + factor(2 * a), matrices)[0]) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        *(f"--antennas 8 --users 4 --coherence 2 --detector {name}" for name in DETECTORS),
        f"{SLOT} --csi joint --detector vamp",
        f"{SLOT} --csi ls --detector mmse --detect_once",
        "--channel tdl-a --pusch --prbs 2 --antennas 8 --users 2 --receiver turbo",
    ],
    ids=[*DETECTORS, "slot_joint", "slot_once", "slot_turbo"],
)
def test_a_chunk_makes_one_call_at_a_time(flags, monkeypatch):
    class CheckedError(Exception):
        pass

    def check(function, settings, *arguments, **_):
        assert not unordered_calls(lambda *given: function(settings, *given), *arguments)[0]
        raise CheckedError

    experiment = experiment_from(ber.COMMAND.parse([*flags.split(), "--snr", "10"]))
    monkeypatch.setattr(link, "run_program", check)
    with pytest.raises(CheckedError):
        experiment.link.run_chunk(*experiment.detectors.values(), 0, 10.0, 0)
