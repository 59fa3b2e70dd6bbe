"""The channel estimators, by the name that `--csi` gives them. One kind to a file."""

from chemp_jax.core.choices import COVARIANCE_KINDS
from chemp_jax.core.errors import InputError, require_choice
from chemp_jax.core.estimators.adaptive import AdaptiveLmmse
from chemp_jax.core.estimators.base import Estimator
from chemp_jax.core.estimators.data_aided import DataAided, QuickStart
from chemp_jax.core.estimators.known_covariance import KnownCovariance
from chemp_jax.core.estimators.least_squares import Interpolated, LeastSquares
from chemp_jax.core.estimators.lmmse import Lmmse
from chemp_jax.core.estimators.perfect import Perfect
from chemp_jax.core.estimators.printed import PrintedChannel
from chemp_jax.core.estimators.rejecting import InterferenceRejecting
from chemp_jax.core.estimators.shrinkage import Shrinkage

# On a flat link, and on OFDM.
ESTIMATORS: dict[str, tuple[Estimator, Estimator | None]] = {
    "perfect": (Perfect(), Perfect()),
    "ls": (LeastSquares(), Interpolated()),
    "lmmse": (Lmmse(), Lmmse()),
    "estimated": (Shrinkage(), AdaptiveLmmse()),
    "joint": (DataAided(period=2), DataAided(period=4)),
    "paper": (PrintedChannel(), None),
}
# Decoder iterations between two estimates of the interference.
_REJECTING_PERIOD = 6


def make_estimator(csi: str | Estimator, ofdm: bool, covariance: str = "white") -> Estimator:
    """The estimator itself, or the one of that name for this kind of link."""
    require_choice("covariance", covariance, COVARIANCE_KINDS)
    inner = csi if isinstance(csi, Estimator) else _named(csi, ofdm)
    if covariance == "white":
        return inner
    if ofdm:
        period = _REJECTING_PERIOD if inner.period or covariance == "joint" else 0
        inner = QuickStart() if csi == covariance == "joint" else inner
        return InterferenceRejecting(inner, covariance, period=period)
    if covariance == "perfect":
        return KnownCovariance(inner, period=inner.period)
    raise InputError(
        f"--covariance {covariance} needs OFDM, as a flat block has no pilots to spare; "
        "use --covariance white or perfect, or an OFDM channel such as cdl-c"
    )


def _named(csi: str, ofdm: bool) -> Estimator:
    require_choice("csi", csi, ESTIMATORS)
    if (found := ESTIMATORS[csi][ofdm]) is None:
        raise InputError(f"--csi {csi} is for flat links; on OFDM use ls, lmmse or estimated")
    return found
