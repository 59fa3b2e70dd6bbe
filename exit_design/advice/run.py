"""The command from start to end. However the work stops, what it has found is reported."""

import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

from chemp_jax.cli import terminal
from chemp_jax.cli.options import Values
from chemp_jax.files.output import output_folder, versions
from chemp_jax.simulation.budget import Budget
from chemp_jax.simulation.run_folder import RunFolder, RunFormat
from exit_design.advice.deciding.cell_throughput import CellQuestion, CellThroughput
from exit_design.advice.deciding.highest_mcs import HighestMcs
from exit_design.advice.deciding.least_snr import LeastSnr
from exit_design.advice.deciding.question import Question
from exit_design.advice.deciding.simulator import Simulator, has_searches, muted
from exit_design.advice.reporting import Record, cell, files, report, text
from exit_design.advice.reporting.record import record_of

_RUNS = "runs"
_ADVICE = RunFormat("advice.json", "chemp-advice", 1, "advice", (*files.NAMES, _RUNS))
_COMPARISONS = RunFormat("comparisons.json", "chemp-comparisons", 1, "advice")
# The processor seconds that are kept back for the report.
_REPORT_SECONDS = 2.0

_log = logging.getLogger(__name__)


def advise(values: Values) -> None:
    """Answer the question that the values of OPTIONS ask."""
    budget, interruption = Budget(60 * values["minutes"], _REPORT_SECONDS), None
    with _warnings() as warnings, ExitStack() as stack:
        question = CellQuestion(values) if (pusch := values["pusch"]) else Question(values)
        folder = output_folder(values["out"], "advise")
        advice, comparisons = stack.enter_context(_opened(folder, question.settings))
        with terminal.progress() as show:
            show("inspecting the channel", 0.0)
            parts = budget, values["seed"], values["cluster"], show
            simulator = Simulator(folder / _RUNS, comparisons, *parts)
            plan: Any
            if isinstance(question, CellQuestion):
                plan = stack.enter_context(CellThroughput(simulator, question))
            else:
                plan = (LeastSnr if values["snr"] is None else HighestMcs)(simulator, question)
            # Inspecting the channel is one thread's work, so its wall time shows how busy the
            # machine is.
            _ = question.inspection
            budget.calibrate()
            try:
                # A study's warnings end in "confirm by simulation", which is what this does.
                with muted("exit_design.study", logging.WARNING):
                    plan.run()
            except KeyboardInterrupt as stop:
                interruption = stop
        record = (
            advice.header
            | (cell.record_of if pusch else record_of)(plan)
            | {"interrupted": interruption is not None}
        )
        record["rough"] |= record["interrupted"]
        record["warnings"] = list(dict.fromkeys(one.getMessage() for one in warnings))
        record |= {"seconds": round(budget.elapsed, 1), "versions": versions(), "out": str(folder)}
        written = []
        if _is_less_than_stored(record, advice):
            _log.warning(f"{folder} keeps its earlier answer, which is fuller than this one")
        else:
            advice.save(record)
            write_files = cell.write_files if pusch else report.write_files
            written = [folder / _ADVICE.file, *write_files(folder, plan, record)]
    terminal.report(values["json"], record, (cell if pusch else text).for_terminal(record), written)
    if interruption:
        print(f"to carry on, repeat the command with --out {folder}", file=sys.stderr)
        raise interruption


def _is_less_than_stored(record: Record, advice: RunFolder) -> bool:
    """Whether a run that was cut short would replace a fuller answer."""
    earlier = advice.stored.get("choices")
    cut_short = record["interrupted"] or not (record["recommended"] or record["unreachable"])
    return cut_short and isinstance(earlier, list) and len(record["choices"]) < len(earlier)


@contextmanager
def _opened(folder: Path, settings: Values) -> Iterator[tuple[RunFolder, RunFolder]]:
    """The advice and its paired comparisons.

    Both store the question, so either can be recovered if it is damaged.
    """
    runs = folder / _RUNS
    ours = (runs / _COMPARISONS.file).exists() or has_searches(runs, "*-nr*")
    with (
        RunFolder(_ADVICE, folder, settings, recover=ours) as advice,
        RunFolder(_COMPARISONS, output_folder(runs, "advise"), settings, recover=True) as rounds,
    ):
        if advice.resumed or ours:
            _log.info(f"carrying on from what {folder} holds")
        for stored in (advice, rounds):
            if not stored.resumed:
                stored.save({})
        yield advice, rounds


@contextmanager
def _warnings() -> Iterator[list[logging.LogRecord]]:
    """The warnings that the terminal shows meanwhile, for the report to repeat."""
    handler = BufferingHandler(sys.maxsize)
    handler.setLevel(logging.WARNING)
    loggers = [logging.getLogger(name) for name in ("chemp_jax", "exit_design")]
    for logger in loggers:
        logger.addHandler(handler)
    try:
        yield handler.buffer
    finally:
        for logger in loggers:
            logger.removeHandler(handler)
