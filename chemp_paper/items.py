"""The paper's 19 result figures and 3 tables, in its order. A function's name is the item's."""

from collections.abc import Callable

from chemp_paper import analyses, ber_curves, code_design, coded, complexity, snr_curves
from chemp_paper.context import Context, Outcome

ITEMS: dict[str, Callable[[Context], Outcome]] = {
    make.__name__: make
    for make in (
        analyses.hardening,
        complexity.table_1,
        ber_curves.damping,
        analyses.aitken,
        ber_curves.ber_by_n,
        ber_curves.ber_by_k,
        snr_curves.snr_by_loading,
        snr_curves.snr_by_size,
        ber_curves.chemp_rivals,
        ber_curves.chemp_by_k,
        snr_curves.chemp_by_loading,
        ber_curves.sumis_perfect,
        ber_curves.sumis_estimated,
        analyses.llr_msd,
        complexity.table_2,
        ber_curves.qam16_perfect,
        ber_curves.qam16_estimated,
        code_design.exit_curves,
        code_design.table_3,
        coded.coded_4000,
        coded.coded_by_loading,
        coded.coded_11520,
    )
}
