"""python -m benchmarks.outage_bound: how exact the outage bound is, and how far from reachable.

The limit samples slots and subcarriers. Beside it are the same bound on other, more slots with all
their subcarriers, and an estimate of what long random codes need under joint decoding. Those lose
every user of the set T that minimises f(T) - |T| R, which is sought here by greedy removal.
"""

import math
import time

import numpy as np
from scipy.optimize import brentq

from chemp_jax import configure_jax
from chemp_jax.core.channels.cdl import CDL
from chemp_jax.core.channels.sampling import realisations
from chemp_jax.core.channels.tdl import TDL
from chemp_jax.core.limits.outage import outage_limits, outage_snr_db
from chemp_jax.core.limits.qam_information import pam_information

_QAM, _NATS, _TARGET, _SLOTS = 16, math.log(2), 0.1, 256


def random_code_fer(grams: np.ndarray) -> float:
    """From snr H^H H as (slots, elements, users, users)."""
    slots, _, users, _ = grams.shape
    left, surpluses = grams + np.eye(users), []
    for size in range(users, 0, -1):
        alone = pam_information(_QAM)(np.einsum("sekk->sek", left).real - 1).sum(axis=2)
        carried = np.minimum(np.linalg.slogdet(left)[1] / 2, alone).mean(axis=1)
        surpluses.append(carried - size * _NATS)
        errors = np.log(np.einsum("sekk->sek", np.linalg.inv(left)).real).mean(axis=1)
        kept = np.argsort(errors)[:, 1:]
        left = np.stack([slot[:, k][:, :, k] for slot, k in zip(left, kept, strict=True)])
    return float(np.argmin([np.zeros(slots), *surpluses[::-1]], axis=0).mean() / users)


def main() -> None:
    """Print a Markdown table, for 64 antennas, 16 users and 16-QAM at rate 1/2."""
    configure_jax()
    print(
        "| Model | Limit, dB | CPU seconds | On other slots | Random codes |\n" + "| --- " * 5 + "|"
    )
    for model in TDL("a"), CDL("c"):
        start = time.process_time()
        limit_db = outage_limits(model, _QAM, _NATS, _TARGET)[0]
        seconds = time.process_time() - start
        slots = (draw[0].astype(complex) for draw in realisations(model, _SLOTS, seed=1))
        grams = np.stack([slot.conj().swapaxes(1, 2) @ slot for slot in slots])
        again_db = outage_snr_db(grams, _NATS, pam_information(_QAM), _TARGET, limit_db - 0.5)

        def excess(snr_db: float, grams: np.ndarray) -> float:
            return random_code_fer(grams * 10 ** (snr_db / 10)) - _TARGET

        random_db = brentq(
            excess, limit_db - 0.5, limit_db + 2, (grams[:, 3::6] / model.users,), xtol=0.02
        )
        cells = f"{limit_db:.2f} | {seconds:.0f} | {again_db:.2f} | {random_db:.2f}"
        print(f"| `{model.name}` | {cells} |")


if __name__ == "__main__":
    main()
