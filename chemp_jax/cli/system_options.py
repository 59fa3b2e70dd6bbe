"""The flags that describe the uplink and its detector, shared by the commands."""

import logging
from collections.abc import Sequence
from pathlib import Path

from chemp_jax.cli.options import Option, Values, choice, integer, listing, number, text
from chemp_jax.core.channel import spread_powers
from chemp_jax.core.detectors import DETECTORS, make_detector
from chemp_jax.core.detectors.base import Detector
from chemp_jax.core.errors import InputError
from chemp_jax.core.modulation import QAM_ORDERS
from chemp_jax.core.system import CSI_KINDS, MAX_ANTENNAS, System

DEFAULT_ANTENNAS = 128

_log = logging.getLogger(__name__)
_size = integer(1, MAX_ANTENNAS)

decibels = number(-100, 100)

SYSTEM_OPTIONS = (
    Option("antennas", f"Receive antennas N. Default: {DEFAULT_ANTENNAS}.", _size, None, "N"),
    Option("users", "Single-antenna users K. Default: N.", _size, None, "K", ("alpha",)),
    Option("alpha", "Loading K/N.", number(0, 16, above=True), None, "A", ("users",)),
    Option("qam", "Constellation: 4, 16, 64 or 256.", choice(QAM_ORDERS), 4, "M"),
    Option("csi", "perfect, or estimated from K pilots.", choice(CSI_KINDS), "perfect", "KIND"),
    Option(
        "channel", "rayleigh, awgn, or matrices in a .npy, .npz or .mat.", text, "rayleigh", "NAME"
    ),
    Option("channel_variable", "Which array, if the file holds several.", text, None, "NAME"),
    Option(
        "stack_axis",
        "Which axis of the file counts the matrices: first (NumPy) or last (MATLAB).",
        choice(("first", "last")),
        None,
        "AXIS",
    ),
    Option(
        "powers",
        "Each user's mean gain, linear; scaled to sum to K.",
        listing(number(0, 1e30), distinct=False),
        None,
        "LIST",
        ("power_spread",),
    ),
    Option(
        "power_spread",
        "Space the users' gains evenly over this many dB.",
        number(0, 100),
        None,
        "DB",
        ("powers",),
    ),
    Option(
        "correlation",
        "Receive correlation rho^|i-j| between antennas.",
        number(0, 1, below=True),
        0.0,
        "RHO",
    ),
)

DETECTOR = Option("detector", f"One of {', '.join(DETECTORS)}.", choice(DETECTORS), "mpd", "NAME")
DETECTOR_OPTIONS = (
    Option(
        "damping",
        "Weight of the previous message. Default: each detector's own (0.33 for mpd).",
        number(0, 1, below=True),
        None,
        "D",
    ),
    Option("aitken", "Aitken acceleration in mpd."),
    Option("as_printed", "Run mpd with the paper's noise variance and Gram estimate, uncorrected."),
    Option("subspace", "The n_s of sumis. Default: 3.", integer(1, 16), None, "NS"),
)


def detectors_from(
    values: Values, names: Sequence[str], iterations: int | None = None
) -> dict[str, Detector]:
    """The named detectors, under the values of DETECTOR_OPTIONS, none of which may go unused."""
    settings = {option.name: values.get(option.name) for option in DETECTOR_OPTIONS}
    settings["iterations"] = iterations
    detectors = {name: make_detector(name, **settings) for name in names}
    for key, value in settings.items():
        if value and not any(hasattr(detector, key) for detector in detectors.values()):
            raise InputError(f"--{key} is no setting of {', '.join(names)}; drop it")
    return detectors


def system_from(values: Values, coherence: int = 1) -> System:
    """The system that the values of SYSTEM_OPTIONS describe."""
    kind = values["channel"].strip().lower()
    if kind in ("rayleigh", "awgn"):
        refuse(values, ("channel_variable", "stack_axis"), "needs --channel FILE")
    if kind != "rayleigh":
        refuse(values, ("powers", "power_spread", "correlation"), "needs --channel rayleigh")
    if kind == "awgn":
        if values["csi"] != "perfect" or any(
            values[name] not in (None, 1) for name in ("antennas", "users", "alpha")
        ):
            raise InputError(
                "--channel awgn is one user with a known gain; "
                "drop --antennas, --users, --alpha and --csi"
            )
        return System.awgn(values["qam"])
    link = {"qam": values["qam"], "csi": values["csi"], "coherence": coherence}
    if kind != "rayleigh":
        return _supplied_system(values, link)
    antennas = values["antennas"] or DEFAULT_ANTENNAS
    users = _users(values, antennas) or antennas
    spread = values["power_spread"]
    powers = spread_powers(users, spread) if spread else values["powers"]
    return System(antennas, users, powers=powers, correlation=values["correlation"], **link)


def refuse(values: Values, names: tuple[str, ...], reason: str) -> None:
    """Refuse settings that would otherwise be ignored."""
    for name in names:
        if values[name]:
            raise InputError(f"--{name} {reason}; drop it, or change that")


def _users(values: Values, antennas: int) -> int | None:
    if values["alpha"] is None:
        return values["users"]
    exact = values["alpha"] * antennas
    users = round(exact)
    if not 1 <= users <= MAX_ANTENNAS:
        raise InputError(
            f"--alpha {values['alpha']:g} on {antennas} antennas is {exact:g} users; "
            f"choose it to give 1 to {MAX_ANTENNAS}"
        )
    if abs(users - exact) > 1e-6:
        _log.info(f"using {users} users, a loading of {users / antennas:.4g}")
    return users


def _supplied_system(values: Values, link: Values) -> System:
    from chemp_jax.files.channel_file import read_channels  # h5py is slow to import

    antennas = values["antennas"]
    matrices = read_channels(
        Path(values["channel"]).expanduser(),
        antennas=antennas,
        users=values["users"] if antennas is None else _users(values, antennas),
        variable=values["channel_variable"],
        stack_axis=values["stack_axis"],
    )
    _, antennas, users = matrices.shape
    if _users(values, antennas) not in (None, users):
        raise InputError(f"--alpha disagrees with the file's {antennas} x {users} size; drop it")
    return System(antennas, users, matrices=matrices, **link)
