"""The user's own channels, from a NumPy, MATLAB or HDF5 file."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from chemp_jax.core.channels.base import ChannelModel
from chemp_jax.core.channels.stored import Stored, StoredUsers
from chemp_jax.core.channels.stored_gains import (
    ADVANCED_MARK,
    digest_of,
    normalise,
    unit_scale,
    user_powers,
)
from chemp_jax.core.channels.stored_slots import StoredSlots
from chemp_jax.core.choices import MAX_ANTENNAS
from chemp_jax.core.errors import InputError
from chemp_jax.core.grid import MAX_SUBCARRIERS, MAX_SYMBOLS, Grid
from chemp_jax.files.arrays import array_format, open_arrays, read_head
from chemp_jax.files.arrays.file_array import FileArray
from chemp_jax.files.arrays.tree import named_arrays
from chemp_jax.files.channels import corrections, plausibility
from chemp_jax.files.channels.axes import Axes
from chemp_jax.files.channels.corrections import covered, only, undo_fft_order, without_nulls
from chemp_jax.files.channels.gains import MAX_STORED_ENTRIES, read_gains, require_room
from chemp_jax.files.channels.paths import (
    first_paths,
    frequency_response,
    read_delays,
    rearranged,
    warn_of_late_paths,
)
from chemp_jax.files.channels.plausibility import warn_of_real
from chemp_jax.files.channels.request import Request, axes_of, implied_delays, unused_delays
from chemp_jax.files.channels.timing_advance import apply_timing_advance
from chemp_jax.files.channels.variables import (
    CHANNEL,
    choose_array,
    imaginary_twin,
    is_quadriga_lib,
    with_links_stacked,
)

DEFAULT_CARRIER_GHZ = 3.5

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


class Contents(NamedTuple):
    """What a file holds.

    Attributes:
        gains: (drops, symbols, subcarriers, antennas, stored users), times `scale`.
        powers: their mean |h|^2, (drops, stored users).
        exact: the gains are a flat stack in double precision, all of whose users are simulated.
        users: how many are simulated.
        kept: the places in the file of those drops, and of those users.
        advances: each link's timing advance in seconds, if one was applied.
        changes: what was left out or reordered, a clause to an item.
    """

    label: str
    variable: str
    delays: str | None
    axes: Axes
    grid: Grid | None
    gains: np.ndarray
    powers: np.ndarray
    scale: float
    exact: bool
    users: int
    kept: tuple[np.ndarray, np.ndarray]
    advances: np.ndarray | None = None
    changes: tuple[str, ...] = ()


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
    request = Request(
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


def read_channel_file(
    path: Path, request: Request, grid_for: Callable[[int | None], Grid]
) -> ChannelFile:
    """The model of a file. `grid_for` takes its subcarriers, or None for paths."""
    contents = read_contents(path, request, grid_for)
    gains, powers, label = contents.gains, contents.powers, contents.label
    plausibility.warn_of_zeros(label, powers, "drops" if contents.grid else "matrices")
    each_user = request.power_control == "full"
    if not (each_user or request.adapts_mcs):
        plausibility.warn_of_spread(label, powers)
    if each_user or not contents.exact:
        normalise(gains, powers, each_user)
    if contents.grid and "subcarrier" in contents.axes.names:
        plausibility.warn_of_roughness(label, gains)
        corrections.warn_of_nulls(label, gains)
        corrections.warn_of_jump(label, gains)
    scaled = (powers > 0).astype(float) if each_user else powers / powers.mean()
    with np.errstate(divide="ignore"):
        gains_db = 10 * np.log10(powers) - 20 * math.log10(contents.scale)
    description, facts = _description(contents, each_user), _facts(contents, request)
    found = ChannelFile(_model(contents, scaled), description, facts, gains_db, *contents.kept)
    _log.info(f"{path}: {'; '.join(found.description)}")
    return found


def _model(contents: Contents, powers: np.ndarray) -> ChannelModel:
    gains, users = contents.gains, contents.users
    if contents.grid:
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
    if contents.exact:
        return Stored.of(gains[:, 0, 0], (gains.shape[3], users))
    means = powers.mean(0) if users == gains.shape[4] else np.full(users, powers.mean())
    return StoredUsers(gains[:, 0, 0], means.astype(np.float32), users, digest_of(gains))


def _description(contents: Contents, each_user: bool) -> tuple[str, ...]:
    drops, symbols, width, antennas, stored = contents.gains.shape
    axes, grid = contents.axes, contents.grid
    noun = ("slot" if grid else "channel") + "s" * (drops > 1)
    size = f"{drops} {noun} of {antennas} antennas x {stored} users"
    if grid:
        size += f" x {width} subcarriers of {grid.spacing_khz:g} kHz"
        size += f" x {symbols} symbols" if symbols > 1 else ", static within a slot"
    scaling = "each user scaled in each drop" if each_user else f"scaled by {_factor(contents)}"
    layout = f" ({axes.layout})" if axes.layout else ""
    clauses = [
        f"read {contents.variable!r}, shape {axes.shape}, as {axes.spelled()}{layout}",
        contents.delays and f"{axes.length('path')} paths with the delays in {contents.delays}",
        *contents.changes,
        contents.advances is not None and _advance_clause(contents.advances[contents.powers > 0]),
        f"{size}, {scaling} to a mean |h|^2 of 1",
        contents.users < stored and f"each frame picks {contents.users} of those users",
    ]
    return tuple(clause for clause in clauses if isinstance(clause, str) and clause)


def _advance_clause(seconds: np.ndarray) -> str:
    return (
        f"timing advance of {seconds.min() * 1e9:.0f} to {seconds.max() * 1e9:.0f} ns applied to "
        "each user (--timing_advance off keeps the file's delays)"
    )


def _factor(contents: Contents) -> str:
    factor = contents.scale / math.sqrt(contents.powers.mean())
    return f"{factor:.4g}" if math.isfinite(factor) else "over 1e308"


def _facts(contents: Contents, request: Request) -> dict[str, object]:
    powers = contents.powers
    return {
        "variable": contents.variable,
        "shape": list(contents.axes.shape),
        "axes": list(contents.axes.names),
        "delays": contents.delays,
        "draws": len(powers),
        "stored_users": powers.shape[1],
        "zero_links": int(np.sum(powers == 0)),
        "stored_power_spread_db": plausibility.spread_db(powers),
        "power_control": request.power_control,
        "timing_advance": contents.advances is not None,
    }


def read_contents(path: Path, request: Request, grid_for: Callable[[int | None], Grid]) -> Contents:
    """Read a channel file."""
    if not path.is_file():
        cause = "is a folder" if path.is_dir() else "is no file"
        raise InputError(f"{path} {cause}; --channel takes a model's name or a file's path")
    with open_arrays(path) as tree:
        tree = with_links_stacked(tree)
        name, array = choose_array(path, tree, request.variable, CHANNEL, request.delays)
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
        _refuse_unused(label, axes, request)
        users, carrier_hz = _users(label, axes, request), _carrier_hz(label, axes, request)
        # Which subcarriers are null is known only once the gains are read.
        trimmed = request.null_subcarriers == "drop"
        grid = None if trimmed else _grid(label, axes, axes.length("subcarrier"), grid_for)
        if source and grid:
            count = math.prod(axes.sizes) // axes.length("path") * grid.subcarriers
            require_room(label, count, f"lower --subcarriers, {remedy}")
            delays = rearranged(read_delays(path, tree, source, axes, array.cells), axes)
        elif not request.layout and (unused := unused_delays(tree, axes)):
            _log.warning(
                f"{path} also holds {unused!r}; if the channel is those paths' gains, name their "
                f"axis path in --axes, and give --delays {unused}"
            )
        whole = users == axes.sizes[4] and not trimmed and request.uncovered_users == "keep"
        exact = not grid and whole and math.prod(axes.sizes) <= _MAX_EXACT_ENTRIES
        gains, scale = read_gains(label, array, axes, exact)
        twin = (
            None if array.is_complex else imaginary_twin(name, named_arrays(tree) | {name: array})
        )
    changes, advances = [], None
    if request.subcarrier_order == "fft":
        undo_fft_order(gains)
        changes.append("subcarriers taken out of FFT order")
    if trimmed:
        gains, change = without_nulls(label, gains)
        grid = _grid(label, axes, gains.shape[2], grid_for)
        changes.append(change)
    if source and grid:
        paths, gains = gains, frequency_response(label, gains, delays, grid, carrier_hz)
        advances = apply_timing_advance(
            label, gains, grid, request.timing_advance, first_paths(paths, delays)
        )
        warn_of_late_paths(label, paths, delays, advances, grid)
    elif grid:
        advances = apply_timing_advance(label, gains, grid, request.timing_advance)
    if exact and not 1e-100 < (peak := _largest(gains)) < 1e100:  # Its square would not fit.
        scale = unit_scale(peak)
        gains.view(float)[...] *= scale
    powers = user_powers(gains)
    if not powers.any():
        raise InputError(f"{label} holds only zeros; check that it is the channel")
    if not array.is_complex and "part" not in axes.names and not source:
        warn_of_real(label, axes, twin and f"{name},{twin}")
    kept = np.arange(len(powers)), np.arange(powers.shape[1])
    found = Contents(label, name, source, axes, grid, gains, powers, scale, exact, users, kept)
    found = found._replace(advances=advances, changes=tuple(changes))
    return _with_coverage(found, request) if request.uncovered_users == "drop" else found


def _with_coverage(contents: Contents, request: Request) -> Contents:
    """Only the users and drops that have coverage."""
    drops, users = kept = covered(contents.powers)
    all_drops, all_users = contents.powers.shape
    if (len(drops), len(users)) == (all_drops, all_users):
        return contents
    wanted = request.users_for(contents.gains.shape[3]) or len(users)
    if not len(drops) * len(users) or wanted > len(users):
        raise InputError(
            f"{contents.label} has {len(users)} users with coverage in each of {len(drops)} drops; "
            + ("lower --users" if len(drops) * len(users) else "keep the users without coverage")
        )
    counts = {"users": (len(users), all_users), "drops": (len(drops), all_drops)}
    left_out = [
        f"{of - count} of {of} {noun}" for noun, (count, of) in counts.items() if count < of
    ]
    links = np.ix_(drops, users)
    return contents._replace(
        gains=only(contents.gains, drops, users),
        powers=contents.powers[links],
        users=wanted,
        kept=kept,
        advances=None if contents.advances is None else contents.advances[links],
        changes=(*contents.changes, f"{' and '.join(left_out)} left out for lack of coverage"),
    )


def _refuse_unused(label: str, axes: Axes, request: Request) -> None:
    response = axes.length("subcarrier") > 1
    given = {
        "null_subcarriers": request.null_subcarriers == "drop" and not response,
        "subcarrier_order": request.subcarrier_order == "fft" and not response,
        "timing_advance": request.timing_advance == "on" and not (response or "path" in axes.names),
    }
    for flag in filter(given.get, given):
        raise InputError(f"{label} has no subcarriers as {axes.spelled()}; drop --{flag}")


def _usual_end(path: Path, name: str, array: FileArray) -> str | None:
    """Plain .npy and .mat arrays are so often converted into each other that they have none."""
    if array.matlab:
        return "last" if "." in name else None
    return "first" if array_format(read_head(path)) == "hdf5" else None


def _largest(gains: np.ndarray) -> float:
    parts = gains.view(float)
    return max(-float(parts.min()), float(parts.max()))


def _users(label: str, axes: Axes, request: Request) -> int:
    antennas, stored = axes.sizes[3:]
    read = f"{label} has shape {axes.shape}, which as {axes.spelled()} is"
    if antennas > MAX_ANTENNAS:
        raise InputError(
            f"{read} {antennas} antennas, over the limit of {MAX_ANTENNAS}; "
            "check the order of its axes"
        )
    users = request.users_for(antennas) or stored
    if request.antennas not in (None, antennas) or users > stored:
        raise InputError(
            f"{read} {antennas} antennas x {stored} users; make --antennas and "
            f"{'--alpha' if request.alpha else '--users'} agree with it, or correct --axes"
        )
    if users > MAX_ANTENNAS:
        raise InputError(
            f"{read} {users} users, over the limit of {MAX_ANTENNAS} at a time; "
            "give --users, and each frame picks that many"
        )
    return users


def _grid(
    label: str, axes: Axes, subcarriers: int, grid_for: Callable[[int | None], Grid]
) -> Grid | None:
    symbols, paths = axes.length("symbol"), "path" in axes.names
    read = f"{label} has shape {axes.shape}, which as {axes.spelled()} is"
    otherwise = f"--axes {axes.spelled(symbol='draw')} if each is a drop"
    otherwise += ", or --delays if the file holds paths" * (not paths)
    if not paths and subcarriers == 1:
        if symbols > 1:
            raise InputError(f"{read} {symbols} symbols of one subcarrier; give {otherwise}")
        return None
    if subcarriers > MAX_SUBCARRIERS:
        raise InputError(
            f"{read} {subcarriers} subcarriers, over the limit of {MAX_SUBCARRIERS}; correct --axes"
        )
    grid = grid_for(None if paths else subcarriers)
    if not paths and grid.subcarriers != subcarriers:
        raise InputError(
            f"{read} {subcarriers} subcarriers, not {grid.subcarriers}; drop --subcarriers"
        )
    if symbols not in (1, grid.symbols):
        flag = f"--symbols {symbols} if they are one slot, " * (symbols <= MAX_SYMBOLS)
        raise InputError(f"{read} {symbols} symbols, not {grid.symbols}; give {flag}{otherwise}")
    return grid


def _carrier_hz(label: str, axes: Axes, request: Request) -> float:
    """The carrier whose phase the paths lack, or 0."""
    if request.carrier_ghz is None:
        if axes.lacks_carrier:
            _log.warning(
                f"{label} has no time axis, so it is taken as paths.a, which lacks the carrier's "
                f"phase; adding that of {DEFAULT_CARRIER_GHZ} GHz. Give --carrier, or "
                f"--axes {axes.spelled()} if the gains came from cir()"
            )
        return DEFAULT_CARRIER_GHZ * 1e9 * axes.lacks_carrier
    if not axes.lacks_carrier and (axes.layout or "path" not in axes.names):
        raise InputError(f"{label} already holds the carrier's phase; drop --carrier")
    return request.carrier_ghz * 1e9
