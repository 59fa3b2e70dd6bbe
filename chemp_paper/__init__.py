"""The figures, tables and claims of the CHEMP paper, measured again. Run `python -m chemp_paper`.

T. L. Narasimhan and A. Chockalingam, "Channel hardening-exploiting message passing (CHEMP) receiver
in large-scale MIMO systems", IEEE J. Sel. Topics Signal Process. 8(5), 847-860, 2014.
"""

from chemp_jax.core.lazy import LazyTable

__all__: list[str] = []

# The paper's 19 result figures and 3 tables, in its order. A function's name is the item's.
_PLACES = (
    "analyses:hardening",
    "complexity:table_1",
    "uncoded:damping",
    "analyses:aitken",
    "uncoded:ber_by_n",
    "uncoded:ber_by_k",
    "uncoded:snr_by_loading",
    "uncoded:snr_by_size",
    "uncoded:chemp_rivals",
    "uncoded:chemp_by_k",
    "uncoded:chemp_by_loading",
    "uncoded:sumis_perfect",
    "uncoded:sumis_estimated",
    "analyses:llr_msd",
    "complexity:table_2",
    "uncoded:qam16_perfect",
    "uncoded:qam16_estimated",
    "analyses:exit_curves",
    "analyses:table_3",
    "coded:coded_4000",
    "coded:coded_by_loading",
    "coded:coded_11520",
)

ITEMS = LazyTable({place.split(":")[1]: f"chemp_paper.{place}" for place in _PLACES})
"""Each is a function from a `Context` to an `Outcome`."""
