import pickle
import tracemalloc
from collections import Counter

import jax
import numpy as np
import pytest

from chemp_jax import InputError
from chemp_jax.core.channels.stored import choose_users
from chemp_jax.core.channels.stored_slots import StoredSlots
from chemp_jax.files.channel_file import load_channel
from tests.files.savers import save


def numbered(draws, users):
    """Each gain's phase tells its link: the draw on antenna 0, and the user on antenna 1."""
    links = np.stack(np.mgrid[:draws, :users], 1)
    return np.exp(0.01j * links)[:, None, None].repeat(3, 2)


def links(channels):
    """(draws, users), each of shape (channels, users)."""
    found = np.round(np.angle(channels) * 100).astype(int)
    return np.moveaxis(found.reshape(len(found), -1, *found.shape[-2:])[:, 0], 1, 0)


@jax.jit
def _frames(model, numbers):
    return jax.vmap(model.draw)(jax.random.split(jax.random.key(0), len(numbers)), numbers)


def frames(model, count=96):
    return links(_frames(model, np.arange(count)))


def test_frames_cycle_through_every_draw_in_one_fixed_order():
    model = StoredSlots.of(numbered(10, 2))
    assert frames(model)[0][:20, 0].tolist() == [2, 8, 4, 9, 1, 6, 7, 3, 0, 5] * 2
    assert (model.cycle, model.folds, model.moving) == (10, 8, False)


@pytest.mark.parametrize(("draws", "stored", "folds"), [(10, 2, 8), (3, 7, 3), (1, 43, 5)])
def test_training_never_holds_the_channel_under_test(draws, stored, folds):
    model = StoredSlots.of(numbered(draws, stored), users=2)
    used = frames(model)
    assert model.folds == folds and (used[1][:, 0] != used[1][:, 1]).all()
    assert len(set(used[1].ravel().tolist())) > 0.9 * stored
    for fold in range(folds):
        own = used[:, model.fold(np.arange(96)) == fold]
        tested = set(zip(*own.reshape(2, -1).tolist(), strict=True))
        known = list(zip(*links(model.training(fold, 1000)).reshape(2, -1).tolist(), strict=True))
        assert tested and not tested & set(known)
        assert len(set(known)) == len(known) >= draws * stored // 2


def test_one_realisation_and_flat_stacks_have_no_training(path):
    save(path, "npy", H=numbered(4, 9)[:, 0, 0])
    for users in (3, 9):
        model = load_channel(path, axes="draw,antenna,user", users=users)
        assert model.training(0, 5).shape == (0, 2, users)
        np.testing.assert_array_equal(links(model.subset([2]).examples(5))[0], 2)
    assert StoredSlots.of(numbered(1, 2)).training(0, 5).shape == (0, 1, 3, 2, 2)


def test_a_subset_leaves_the_other_draws_unseen():
    model = StoredSlots.of(numbered(10, 2))
    first, rest = model.subset(slice(6)), model.subset(slice(6, None))
    assert first.gains is model.gains and len({model.digest, first.digest, rest.digest}) == 3
    seen = {*frames(first)[0].ravel(), *links(first.training(0, 99))[0].ravel()}
    assert seen == {2, 8, 4, 9, 1, 6} and set(links(rest.examples(99))[0].ravel()) == {7, 3, 0, 5}
    for places in ([], [1, 1], [10]):
        with pytest.raises(InputError, match="subset"):
            model.subset(places)


def test_every_choice_of_users_is_equally_likely():
    keys = jax.random.split(jax.random.key(1), 12_000)
    counts = Counter(map(tuple, jax.vmap(lambda key: choose_users(key, 5, 3))(keys).tolist()))
    assert len(counts) == 60 and all(len(set(choice)) == 3 for choice in counts)
    assert sum((count - 200) ** 2 / 200 for count in counts.values()) < 98.3  # chi^2, 59, 0.999


def test_flat_blocks_pick_their_users_from_one_realisation(path):
    save(path, "npy", H=numbered(4, 9)[:, 0, 0])
    draws, users = frames(load_channel(path, axes="draw,antenna,user", users=3))
    assert (draws == draws[:, :1]).all() and set(draws.ravel()) == set(range(4))
    assert set(users.ravel()) == set(range(9)) and all(len(set(row)) == 3 for row in users)


def test_rebuilding_neither_checks_nor_scales():
    model = StoredSlots.of(numbered(2, 2))
    doubled = jax.tree.map(lambda leaf: 2 * leaf, model)
    np.testing.assert_array_equal(doubled.gains, 2 * model.gains)
    assert pickle.loads(pickle.dumps(model)).identity() == model.identity()
    assert StoredSlots.of(numbered(2, 2).conj()).identity() != model.identity()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["npy", "v5", "h5"])
def test_a_large_file_is_held_once(path, kind):
    save(path, kind, H=np.ones((64, 256, 64, 16), "F"))
    tracemalloc.start()
    model = load_channel(path, axes="draw,subcarrier,antenna,user")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * model.gains.nbytes
    assert jax.device_put(model.gains).unsafe_buffer_pointer() == model.gains.ctypes.data
