import itertools
import re
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chemp_jax import InputError, Profile, System, ber, load_channel
from chemp_jax.core.channels.stored_slots import StoredSlots
from chemp_jax.core.ldpc.circulants import Circulants
from chemp_jax.core.ldpc.code import Code
from chemp_jax.files.code_file import write_code
from exit_design.protographs.construction.families import families_of
from exit_design.protographs.construction.floor import floor_of
from exit_design.protographs.construction.layout import SizeRequest, exact_layout, nearest_layout
from exit_design.protographs.construction.lifting import (
    closed_walks,
    lifted,
    nested_family,
    nested_shifts,
)
from exit_design.protographs.design.held_out import split_drops

PROFILE = Profile({2: 0.45, 3: 0.35, 4: 0.05, 10: 0.15}, {7: 0.8, 8: 0.2})
QAMS = st.sampled_from([4, 16, 64, 256])


@settings(max_examples=40)
@given(
    st.integers(8, 200_000),
    st.floats(0.05, 0.97),
    QAMS,
    st.none() | st.integers(1, 5000),
    st.booleans(),
)
def test_a_refusal_names_a_layout_that_is_accepted(length, rate, qam, lifting, one_copy):
    asked = {"length": length, "rate": rate, "lifting": lifting}
    for _ in range(2):
        try:
            layout = exact_layout(SizeRequest(**asked, qam=qam, one_copy=one_copy))
            break
        except InputError as error:
            remedy = str(error).split("the nearest is")[1].split(", or")[0]
            for name, value in re.findall(r"--(\w+) (\S+)", remedy):
                asked[name] = float(Fraction(value)) if name == "rate" else int(value)
    assert layout.length == asked["length"] and abs(layout.rate - asked["rate"]) <= 5e-4
    assert asked["lifting"] in (None, layout.lifting)


def test_the_nearest_length_stays_within_a_slot():
    assert nearest_layout(SizeRequest(4003, 0.5, 4)).length == 4004
    assert nearest_layout(SizeRequest(4003, 0.5, 4, room=4003)).length == 4000


@settings(max_examples=5)
@given(st.sampled_from([1 / 4, 1 / 2, 2 / 3, 5 / 6]), QAMS, st.integers(0, 99))
def test_any_allowed_candidate_lifts_to_its_own_protograph(rate, qam, seed):
    rng, layout = np.random.default_rng(seed), nearest_layout(SizeRequest(960, rate, qam))
    families, levels = families_of(layout, 8), int(np.log2(qam)) // 2
    family = families[seed % len(families)]
    members = family.random_members(20, PROFILE, levels, rng)
    stepped = family.mutated(members, rng)
    candidate = stepped[family.allows(stepped)][0]
    code = lifted(family, candidate, rng)

    assert len(code.sent) == layout.length and code.rate == pytest.approx(layout.rate)
    assert code.elimination.information.tolist() == list(range(code.k))
    blocks, size, core = code.circulants, layout.lifting, family.core * layout.copies
    assert len(set(zip(blocks.rows, blocks.columns, strict=True))) == len(blocks.shifts)
    # One ring column has gained an edge; each other column is a copy, on its original's level.
    level = np.full(code.n, -1)
    level[code.sent] = np.arange(len(code.sent)) % (2 * levels) // 2
    degree = np.bincount(blocks.columns)
    degree[code.k // size] -= 1
    originals = zip(candidate[:-1].sum(axis=0), candidate[-1], strict=True)
    wanted = [column for column in originals if column[0]] * layout.copies
    assert sorted(zip(degree, level[::size], strict=True)) == sorted(wanted)
    # The core's block rows add up to one circulant, and the rest is then triangular.
    parity = code.matrix[:, code.k :].toarray().astype(int)
    summed = parity[: core * size].reshape(core, size, -1).sum(axis=0) % 2
    assert summed[:, :size].sum() == size == summed.sum()
    assert not np.triu(parity[:, size:], 1)[: (core - 1) * size].any()
    assert (parity[core * size :, core * size :] == np.eye(code.m - core * size)).all()


def test_a_lifting_has_no_four_cycles():
    rng, layout = np.random.default_rng(0), nearest_layout(SizeRequest(1920, 0.5, 4))
    family = families_of(layout, 12)[5]
    matrix = lifted(family, family.random_members(20, PROFILE, 1, rng)[0], rng).matrix.astype(int)
    shared = (matrix @ matrix.T).toarray()
    assert np.triu(shared, 1).max() == 1


def test_closed_walks_against_enumeration():
    size, weights = 7, np.array([0.5, 0.3, 0.2, 0.7])
    table = np.random.default_rng(1).integers(size, size=(3, 4))
    rows, columns = (ends[1:] for ends in np.nonzero(table >= 0))
    found = closed_walks(rows, columns, table[rows, columns], weights, 0, 0, size, 3)
    expected = np.zeros((2, size))
    for bits in (1, 2):
        for checks in itertools.permutations((1, 2), bits):
            for others in itertools.permutations((1, 2, 3), bits):
                steps = list(zip((*checks, 0), (0, *others), strict=True))
                shift = sum(table[step] for step in steps) - table[checks, others].sum()
                expected[bits - 1, shift % size] += weights[list(others)].prod()
    assert found == pytest.approx(expected, abs=1e-12)


def test_the_floor_is_the_union_bound_of_a_known_code():
    # Two identities side by side: five codewords of weight 2, each mistaken with Q(sqrt(2 * 4.5)).
    blocks = Circulants.from_table(np.array([[0, 2]]), 5)
    floor = floor_of(Code(blocks.expand(), circulants=blocks), np.array([4.5]))
    assert floor.weight == 2 and floor.fer == pytest.approx(5 * 1.3499e-3, rel=0.01)


def test_the_floor_of_a_rate_matched_code_bounds_its_codewords():
    # Three identities side by side with the last two columns cut off, as fillers are.
    blocks = Circulants.from_table(np.array([[0, 2, 1]]), 5)._replace(fillers=range(13, 15))
    floor = floor_of(Code(blocks.expand(), circulants=blocks), np.array([4.5]))
    assert floor.weight == 2 and 11 <= floor.fer / 1.3499e-3 <= 15.1


def test_unseen_drops_are_apart_and_as_hard():
    rng = np.random.default_rng(0)
    strength = rng.permutation(np.repeat([0.1, 1.0], 6))[:, None, None, None, None]
    slots = strength * (rng.normal(size=(12, 1, 12, 4, 2)) + 0j)
    parts = split_drops(System.on(StoredSlots.of(slots)), 0.5)
    powers = [np.mean(np.abs(part.model.examples(12)) ** 2, axis=(1, 2, 3, 4)) for part in parts]
    assert len(np.unique(powers)) == 12 and np.mean(powers) == pytest.approx(1, abs=1e-4)
    assert [int(np.sum(part < 0.2)) for part in powers] == [3, 3]


@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize(("originals", "copies"), [(8, 3), (4, 6), (2, 12)])
def test_copies_of_a_drop_stay_on_one_side(originals, copies, flat):
    rng = np.random.default_rng(0)
    drops = rng.normal(size=(originals, 1, 12, 16, 8)).view(complex).repeat(copies, axis=0)
    drops += 0.03 * rng.normal(size=drops.shape)
    whole = System(16, 4, matrices=drops[:, 0, 0]) if flat else System.on(StoredSlots.of(drops))
    seen, unseen = (part.model for part in split_drops(whole, 0.5))
    assert seen.count == unseen.count == 12
    first, second = (model.examples(12).reshape(12, -1) for model in (seen, unseen))
    assert np.abs(np.corrcoef(first, second)[:12, 12:]).max() < 0.5


def test_a_flat_file_with_spare_users_is_split_too(tmp_path):
    drops = np.random.default_rng(0).normal(size=(12, 16, 12)).view(complex).repeat(2, axis=0)
    np.save(tmp_path / "flat.npy", drops)
    whole = System.on(load_channel(tmp_path / "flat.npy", axes="draw,antenna,user", users=4))
    seen, unseen = (set(part.model.gains[:, 0, 0].tolist()) for part in split_drops(whole, 0.5))
    assert len(seen) == len(unseen) == 6 and not seen & unseen


def test_a_track_of_snapshots_is_cut_in_one_place():
    track = np.random.default_rng(0).normal(size=(48, 1, 12, 16, 8)).view(complex)
    for later in range(1, 48):
        track[later] = 0.95 * track[later - 1] + 0.31 * track[later]
    parts = split_drops(System.on(StoredSlots.of(track)), 0.5)
    seen, unseen = (np.asarray(part.model.order) for part in parts)
    assert min(len(seen), len(unseen)) >= 18 and np.abs(seen[:, None] - unseen).min() > 2


@pytest.mark.slow
def test_a_family_carries_transport_blocks_and_combines_retransmissions(run):
    rng, layout = (
        np.random.default_rng(0),
        nearest_layout(SizeRequest(480, 0.5, 4, None, None, True, 0.7)),
    )
    family = families_of(layout, 8, 0.7)[-1]
    members = family.random_members(20, PROFILE, 1, rng)
    bare = nested_family(family, members[0], rng.permutation(family.rows))
    shifts = {size: nested_shifts(bare, family.core, [family.core], size, rng) for size in (16, 40)}
    write_code(Path("f.qc"), replace(bare, shifts=shifts).saved_as(16))
    link = "--channel awgn --pusch --prbs 2 --mcs 9 --harq 2 --receiver basic --schedule layered"
    found = run(ber.COMMAND, link, "--code f.qc --snr 2.5,8 --max_bits 1e4 --json").json
    low, high = found["points"]
    assert found["config"]["code"] == "f.qc" and found["config"]["code_id"]
    assert low["fer"] > 0.5 and low["residual_bler"] < 0.2 and high["fer"] == 0
    run(ber.COMMAND, link, "--code wifi").assert_refused("rate-compatible")
