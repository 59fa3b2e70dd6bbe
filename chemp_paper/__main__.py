"""python -m chemp_paper: regenerate the paper's figures and tables, and judge its claims."""

import sys

from chemp_jax.cli.command import Command
from chemp_jax.cli.options import CLUSTER, COMMON_OPTIONS, Option, Values, choice, listing
from chemp_paper import ITEMS

__all__: list[str] = []


def _run(values: Values) -> None:
    from chemp_paper.reproduce import reproduce

    reproduce(values)


COMMAND = Command(
    "chemp_paper",
    "Regenerate the result figures and tables of the CHEMP paper, and judge each of its "
    "quantitative claims. The same --out carries a run on, or adds to it.",
    ("--quick", "--only damping,snr_by_loading --out results/paper"),
    (
        Option("only", f"Any of {', '.join(ITEMS)}.", listing(choice(ITEMS)), "NAMES"),
        Option("quick", "Low precision, in minutes."),
        CLUSTER,
        *COMMON_OPTIONS,
    ),
    _run,
)

if __name__ == "__main__":
    sys.exit(COMMAND.main())
