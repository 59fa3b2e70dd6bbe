from types import SimpleNamespace

from hypothesis import given, settings
from hypothesis import strategies as st

from exit_design.advice.deciding.highest_mcs import McsPoints
from exit_design.advice.deciding.least_snr import least_snr_choice
from exit_design.advice.deciding.question import Choice
from exit_design.advice.deciding.required_snr import RequiredSnr
from exit_design.advice.deciding.verdict import recommend, ties

BASELINE, PILOTS, JOINT, DESIGNED = CHOICES = (
    Choice("mmse", "ls", detect_once=True),
    Choice("vamp", "estimated"),
    Choice("vamp", "joint"),
    Choice("vamp", "joint", code="designed"),
)


def near(snr_db, half):
    return RequiredSnr(snr_db, snr_db - half, snr_db + half)


def advised(*figures):
    return least_snr_choice(
        {c: near(*pair) for c, pair in zip(CHOICES, figures, strict=False)}, BASELINE
    )


def test_cases_worked_by_hand():
    assert advised((14, 1), (4.5, 0.3), (4.0, 0.3)) == PILOTS
    assert advised((14, 1), (4.5, 0.2), (4.0, 0.2)) == JOINT
    assert advised((14, 1), (4.5, 0.01), (4.45, 0.01)) == PILOTS
    assert advised((14, 1), (4.5, 0.2), (4.0, 0.2), (3.7, 0.2)) == JOINT
    assert advised((14, 1), (4.5, 0.2), (4.0, 0.2), (3.5, 0.2)) == DESIGNED
    # A wide interval is beaten by nothing, and shows no gain either.
    assert advised((6, 0.2), (5, 3), (4, 0.2)) == JOINT


def test_a_figure_without_an_upper_bound_is_advised_only_if_far_ahead():
    for snr_db, best in (4.7, PILOTS), (8.0, BASELINE):
        rough = {
            BASELINE: RequiredSnr(12, 10, None, False),
            PILOTS: RequiredSnr(snr_db, 4, None, False),
        }
        assert least_snr_choice(rough, BASELINE) == best and not rough[PILOTS].beats(
            rough[BASELINE]
        )


def test_a_wide_interval_on_one_choice_does_not_bring_back_a_beaten_one():
    rows = [(13.75, 13.43, 14.09), (4.11, 3.85, 4.49), (3.46, 3.0, 3.9), (2.9, 2.82, 3.01)]
    found = {choice: RequiredSnr(*row) for choice, row in zip(CHOICES, rows, strict=True)}
    assert least_snr_choice(found, BASELINE) == JOINT and DESIGNED not in ties(PILOTS, found)


def assert_ties_are_symmetric(found):
    able = [choice for choice in found if found[choice].reached]
    assert all((a in ties(b, found)) == (b in ties(a, found)) for a in able for b in able)


MARGINS = st.none() | st.floats(0.01, 1.5)


@settings(max_examples=300)
@given(st.lists(st.tuples(st.floats(0, 6), MARGINS, MARGINS), min_size=4, max_size=4))
def test_nothing_beats_the_advice_and_ties_are_symmetric(figures):
    found = {
        choice: RequiredSnr(snr_db, below and snr_db - below, above and snr_db + above)
        for choice, (snr_db, below, above) in zip(CHOICES, figures, strict=True)
    }
    best = least_snr_choice(found, BASELINE)
    own = found[best]
    for other in found.values():
        apart = None not in (other.high_db, own.low_db) and other.high_db < own.low_db
        assert not (apart and own.snr_db - other.snr_db >= 0.1)
    assert best != DESIGNED or own.high_db < found[JOINT].low_db
    assert_ties_are_symmetric(found)


@settings(max_examples=200)
@given(st.lists(st.dictionaries(st.integers(0, 4), st.floats(0, 0.3)), min_size=3, max_size=3))
def test_nothing_beats_the_advised_mcs_either(fers):
    def point(fer):
        return SimpleNamespace(fer=fer, fer_low=fer - 0.03, fer_high=fer + 0.03)

    found = {
        choice: McsPoints(0.1, {mcs: point(fer) for mcs, fer in own.items()})
        for choice, own in zip(CHOICES, fers, strict=False)
    }
    best = recommend(found)
    assert (best is None) == all(fer > 0.1 for own in fers for fer in own.values())
    assert best is None or not any(other.beats(found[best]) for other in found.values())
    assert_ties_are_symmetric(found)
