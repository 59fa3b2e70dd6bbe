"""The user's own channels, from a NumPy, MATLAB or HDF5 file."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from chemp_jax.core.channels.base import ChannelModel
from chemp_jax.core.channels.stored import Stored, StoredUsers
from chemp_jax.core.channels.stored_gains import (
    ADVANCED_MARK,
    digest_of,
    normalise,
    served_powers,
    unit_scale,
    user_powers,
)
from chemp_jax.core.channels.stored_slots import StoredSlots
from chemp_jax.core.errors import InputError
from chemp_jax.core.grid import Grid
from chemp_jax.files.arrays import array_format, open_arrays, read_head
from chemp_jax.files.arrays.tree import FileArray, named_arrays
from chemp_jax.files.channels import plausibility
from chemp_jax.files.channels.axes import Axes
from chemp_jax.files.channels.corrections import apply_timing_advance, covered, only, without_nulls
from chemp_jax.files.channels.gains import MAX_STORED_ENTRIES, read_gains, require_room
from chemp_jax.files.channels.paths import (
    first_paths,
    frequency_response,
    read_delays,
    warn_of_late_paths,
)
from chemp_jax.files.channels.request import (
    FileRequest,
    GridFor,
    axes_of,
    grid_of,
    implied_delays,
    missing_carrier_hz,
    refuse_unused,
    simulated_users,
    unused_delays,
)
from chemp_jax.files.channels.variables import (
    choose_array,
    imaginary_twin,
    is_quadriga_lib,
    with_links_stacked,
)

# Flat stacks up to this size are scaled in double precision, which their digests rest on.
_MAX_EXACT_ENTRIES = 2**26


_log = logging.getLogger(__name__)


class ChannelFile(NamedTuple):
    """A file's model, and what was read to make it.

    Attributes:
        description: what was read and how, a clause to an item.
        facts: the same for JSON.
        path_gains_db: each stored link's mean |h|^2 at the file's own scale, (drops, stored users).
            It is -inf without coverage.
        drop_indices, user_indices: the places in the file of those drops and users.
    """

    model: ChannelModel
    description: tuple[str, ...]
    facts: dict[str, object]
    path_gains_db: np.ndarray
    drop_indices: np.ndarray
    user_indices: np.ndarray


@dataclass
class Contents:
    """What a file holds, as it goes through the corrections that the flags ask for.

    Attributes:
        gains: (drops, symbols, subcarriers, antennas, stored users), times `scale`.
        exact: the gains are a flat stack in double precision, all of whose users are simulated.
        users: how many are simulated.
        advances: each link's timing advance in seconds, if one was applied.
        steps: how it was read, and what was left out or reordered, a clause to an item.
    """

    label: str
    variable: str
    delays: str | None
    axes: Axes
    grid: Grid | None
    gains: np.ndarray
    scale: float
    exact: bool
    users: int
    advances: np.ndarray | None
    steps: list[str]


def load_channel(
    path: str | Path,
    *,
    axes: str | Sequence[str | int] | None = None,
    variable: str | None = None,
    delays: str | Path | None = None,
    direction: str | None = None,
    antennas: int | None = None,
    users: int | None = None,
    power_control: str = "none",
    grid: Grid | None = None,
    carrier_ghz: float | None = None,
    timing_advance: str = "auto",
    null_subcarriers: str = "keep",
    subcarrier_order: str = "ascending",
    uncovered_users: str = "keep",
) -> ChannelModel:
    """The channels in a NumPy, MATLAB or HDF5 file, for `System.on`.

    Args:
        axes: a layout such as "sionna", or a name or index per axis. Without it the file must
            hold one antennas x users matrix or a stack of them.
        variable: which array, if the file holds several: "H", "c.coeff", or "H_re,H_im".
        delays: the variable or file that holds the paths' delays, in seconds.
        direction: "uplink" if a layout's receiver is the base station, or "downlink".
        antennas: checked against the file.
        users: how many to simulate. If the file has more, each frame picks that many.
        power_control: "full" scales each user in each drop to a mean |h|^2 of 1.
        grid: the OFDM slot. By default the standard one, with the file's subcarriers.
        carrier_ghz: for Sionna RT's `paths.a`, which lacks the carrier's phase.
        timing_advance: "on" removes each user's time of flight, "off" does not, and "auto" does
            where the file evidently holds it.
        null_subcarriers: "drop" leaves out guard subcarriers, and interpolates over DC.
        subcarrier_order: "fft" if the file has the positive frequencies first.
        uncovered_users: "drop" leaves out the users whose gains are all zero.
    """
    request = FileRequest(
        axes if axes is None or isinstance(axes, str) else ",".join(map(str, axes)),
        variable,
        None if delays is None else str(delays),
        direction,
        antennas,
        users,
        power_control=power_control,
        carrier_ghz=carrier_ghz,
        timing_advance=timing_advance,
        null_subcarriers=null_subcarriers,
        subcarrier_order=subcarrier_order,
        uncovered_users=uncovered_users,
    )
    found = read_channel_file(
        Path(path).expanduser(), request, lambda count: grid or (Grid(count) if count else Grid())
    )
    if grid is not None and found.model.grid is None:
        raise InputError(f"{path} holds flat channels, which take no grid; drop it, or give axes")
    return found.model


def read_channel_file(path: Path, request: FileRequest, grid_for: GridFor) -> ChannelFile:
    """The model of a file, scaled, with a warning of whatever its owner may not intend."""
    contents, powers = read_contents(path, request, grid_for)
    drops, users = np.arange(len(powers)), np.arange(powers.shape[1])
    if request.uncovered_users == "drop":
        drops, users = _leave_out_uncovered(contents, powers, request)
        powers = powers[np.ix_(drops, users)]
    gains, label, axes = contents.gains, contents.label, contents.axes
    plausibility.warn_of_zeros(label, powers, "drops" if contents.grid else "matrices")
    each_user = request.power_control == "full"
    if not (each_user or request.adapts_mcs):
        plausibility.warn_of_spread(label, powers)
    if each_user or not contents.exact:
        normalise(gains, powers, each_user)
    if contents.grid and "subcarrier" in axes.names:
        plausibility.warn_of_roughness(label, gains)
        plausibility.warn_of_nulls(label, gains)
        plausibility.warn_of_jump(label, gains)
    model = _model(contents, (powers > 0).astype(float) if each_user else powers / powers.mean())
    description = _description(contents, powers, each_user)
    _log.info(f"{path}: {'; '.join(description)}")
    facts: dict[str, object] = {
        "variable": contents.variable,
        "shape": list(axes.shape),
        "axes": list(axes.names),
        "delays": contents.delays,
        "draws": len(drops),
        "stored_users": len(users),
        "zero_links": int(np.sum(powers == 0)),
        "stored_power_spread_db": plausibility.spread_db(powers),
        "power_control": request.power_control,
        "timing_advance": contents.advances is not None,
    }
    with np.errstate(divide="ignore"):
        gains_db = 10 * np.log10(powers) - 20 * math.log10(contents.scale)
    return ChannelFile(model, description, facts, gains_db, drops, users)


def read_contents(
    path: Path, request: FileRequest, grid_for: GridFor
) -> tuple[Contents, np.ndarray]:
    """A file's gains, and their mean |h|^2 as (drops, stored users).

    The flags are checked against its headers before anything large is read.
    """
    if not path.is_file():
        cause = "is a folder" if path.is_dir() else "is no file"
        raise InputError(f"{path} {cause}; --channel takes a model's name or a file's path")
    with open_arrays(path) as tree:
        tree = with_links_stacked(tree)
        name, array = choose_array(path, tree, request.variable, "channel", request.delays)
        label = str(path) if list(tree) == [name] else f"{name!r} in {path}"
        if array.size > MAX_STORED_ENTRIES:
            raise InputError(
                f"{label} has shape {array.shape}, over the limit of {MAX_STORED_ENTRIES} "
                "entries; save fewer drops or users"
            )
        if is_quadriga_lib(tree) and request.layout and not request.direction:
            # That library has no usual direction. The base station has the larger array.
            receive, transmit = array.shape[array.cells :][:2]
            request = replace(request, direction="uplink" if receive > transmit else "downlink")
        source = implied_delays(label, tree, name, array, request)
        axes = axes_of(label, array, request, source is not None, _usual_end(path, name, array))
        remedy = "save fewer drops or users, or pick an index with --axes"
        require_room(label, math.prod(axes.sizes), remedy)
        refuse_unused(label, axes, request)
        users = simulated_users(label, axes, request)
        carrier_hz = missing_carrier_hz(label, axes, request)
        # Which subcarriers are null is known only once the gains are read.
        trimmed = request.null_subcarriers == "drop"
        grid = None if trimmed else grid_of(label, axes, axes.length("subcarrier"), grid_for)
        if source and grid:
            count = math.prod(axes.sizes) // axes.length("path") * grid.subcarriers
            require_room(label, count, f"lower --subcarriers, {remedy}")
            delays = read_delays(path, tree, source, axes, array.cells)
        elif not request.layout and (unused := unused_delays(tree, axes)):
            _log.warning(
                f"{path} also holds {unused!r}; if the channel is those paths' gains, name their "
                f"axis path in --axes, and give --delays {unused}"
            )
        whole = users == axes.sizes[4] and not trimmed and request.uncovered_users == "keep"
        exact = not grid and whole and math.prod(axes.sizes) <= _MAX_EXACT_ENTRIES
        gains, scale = read_gains(label, array, axes, exact)

    layout = f" ({axes.layout})" if axes.layout else ""
    steps, advances = [f"read {name!r}, shape {axes.shape}, as {axes.spelled()}{layout}"], None
    if request.subcarrier_order == "fft":
        for drop in gains:
            drop[...] = np.fft.fftshift(drop, axes=1)
        steps.append("subcarriers taken out of FFT order")
    if trimmed:
        gains, change = without_nulls(label, gains)
        grid = grid_of(label, axes, gains.shape[2], grid_for)
        steps += filter(None, [change])
    if source and grid:
        paths, gains = gains, frequency_response(label, gains, delays, grid, carrier_hz)
        first = first_paths(paths, delays)
        advances = apply_timing_advance(label, gains, grid, request.timing_advance, first)
        warn_of_late_paths(label, paths, delays, advances, grid)
        steps.append(f"{axes.length('path')} paths with the delays in {source}")
    elif grid:
        advances = apply_timing_advance(label, gains, grid, request.timing_advance)
    if exact:
        parts = gains.view(float)
        # The square of this scale must not overflow.
        if not 1e-100 < (peak := max(-parts.min(), parts.max())) < 1e100:
            scale = unit_scale(peak)
            parts *= scale
    powers = user_powers(gains)
    if not powers.any():
        raise InputError(f"{label} holds only zeros; check that it is the channel")
    if not array.is_complex and "part" not in axes.names and not source:
        twin = imaginary_twin(name, named_arrays(tree) | {name: array})
        plausibility.warn_of_real(label, axes, twin and f"{name},{twin}")
    found = Contents(label, name, source, axes, grid, gains, scale, exact, users, advances, steps)
    return found, powers


def _usual_end(path: Path, name: str, array: FileArray) -> str | None:
    """The end at which this format usually stacks matrices.

    Plain .npy and .mat arrays have none, as they are so often converted into each other.
    """
    if array.matlab:
        return "last" if "." in name else None
    return "first" if array_format(read_head(path)) == "hdf5" else None


def _leave_out_uncovered(
    contents: Contents, powers: np.ndarray, request: FileRequest
) -> tuple[np.ndarray, np.ndarray]:
    """Cut the contents to the drops and users that have coverage, and give their places."""
    drops, users = covered(powers)
    counts = {"users": (len(users), powers.shape[1]), "drops": (len(drops), len(powers))}
    left_out = [f"{of - kept} of {of} {noun}" for noun, (kept, of) in counts.items() if kept < of]
    if not left_out:
        return drops, users
    contents.users = request.users_for(contents.gains.shape[3]) or len(users)
    if not len(drops) * len(users) or contents.users > len(users):
        raise InputError(
            f"{contents.label} has {len(users)} users with coverage in each of {len(drops)} drops; "
            + ("lower --users" if len(drops) * len(users) else "keep the users without coverage")
        )
    contents.gains = only(contents.gains, drops, users)
    if contents.advances is not None:
        contents.advances = contents.advances[np.ix_(drops, users)]
    contents.steps.append(f"{' and '.join(left_out)} left out for lack of coverage")
    return drops, users


def _model(contents: Contents, powers: np.ndarray) -> ChannelModel:
    gains, users = contents.gains, contents.users
    if contents.exact:
        return Stored.of(gains[:, 0, 0], (gains.shape[3], users))
    if not contents.grid:
        return StoredUsers(gains[:, 0, 0], served_powers(powers, users), users, digest_of(gains))
    slots = StoredSlots.adopt(gains, powers, contents.grid, users)
    if slots.near_copies is not None:
        _log.warning(
            f"{contents.label}: {slots.near_copies.copied.sum()} of the {len(gains)} drops are "
            "near-copies of others. Copies are kept in one fold, so no estimator's statistics "
            "come from a copy of the drop under test, but the file holds fewer independent "
            "channels than it has drops"
        )
    advanced = contents.advances is not None
    return replace(slots, digest=ADVANCED_MARK + slots.digest) if advanced else slots


def _description(contents: Contents, powers: np.ndarray, each_user: bool) -> tuple[str, ...]:
    drops, symbols, width, antennas, stored = contents.gains.shape
    clauses, grid = list(contents.steps), contents.grid
    if contents.advances is not None:
        advances_ns = contents.advances[powers > 0] * 1e9
        clauses.append(
            f"timing advance of {advances_ns.min():.0f} to {advances_ns.max():.0f} ns applied to "
            "each user (--timing_advance off keeps the file's delays)"
        )
    noun = ("slot" if grid else "channel") + "s" * (drops > 1)
    size = f"{drops} {noun} of {antennas} antennas x {stored} users"
    if grid:
        size += f" x {width} subcarriers of {grid.spacing_khz:g} kHz"
        size += f" x {symbols} symbols" if symbols > 1 else ", static within a slot"
    factor = contents.scale / math.sqrt(powers.mean())
    whole = f"scaled by {factor:.4g}" if math.isfinite(factor) else "scaled by over 1e308"
    scaling = "each user scaled in each drop" if each_user else whole
    clauses.append(f"{size}, {scaling} to a mean |h|^2 of 1")
    if contents.users < stored:
        clauses.append(f"each frame picks {contents.users} of those users")
    return tuple(clauses)
