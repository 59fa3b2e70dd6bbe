import numpy as np

from exit_design.protographs.analysis.protograph import Protograph


def from_base(base, punctured=()):
    """The protograph of a matrix of edge counts, for 4-QAM. Columns of degree 2 or more count."""
    base = np.asarray(base)
    rows, columns = (np.repeat(ends, base[base > 0]) for ends in np.nonzero(base))
    sent = ~np.isin(np.arange(base.shape[1]), punctured)
    counted = base.sum(axis=0) > 1
    shares = np.eye(2)[sent.astype(int)]
    return Protograph(rows, columns, np.array([[0, 0], [1, 0]]), shares, counted / counted.sum())
