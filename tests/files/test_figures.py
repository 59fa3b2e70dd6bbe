"""The look that all figures share."""

import pytest

from chemp_jax.files.figures import figure

DIGITS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")


@pytest.mark.parametrize("ends", [(1e-12, 1), (0.02, 0.3), (0.11, 0.16)])
def test_a_logarithmic_axis_labels_its_ticks_with_their_values(tmp_path, ends):
    with figure(tmp_path / "plot", formats=("png",)) as drawn:
        axes = drawn.subplots()
        axes.semilogy(ends)
    labels = [label for label in axes.get_yticklabels(which="both") if label.get_text()]
    assert len(labels) >= 3
    for label in labels:
        factor, _, power = label.get_text().rpartition("\u00d7")
        value = float(factor or 1) * 10.0 ** int(power.removeprefix("10").translate(DIGITS))
        assert value == pytest.approx(label.get_position()[1], rel=1e-6, abs=0)
