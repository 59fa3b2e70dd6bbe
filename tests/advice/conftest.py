"""A made-up link whose true SNRs are known, and a clock that only its work advances."""

from dataclasses import dataclass, field
from statistics import NormalDist
from types import SimpleNamespace

import numpy as np
import pytest

from chemp_jax import load_code
from chemp_jax.core.trials import Counts
from chemp_jax.simulation import budget, workers
from chemp_jax.simulation.link import Link
from exit_design import advise
from exit_design.advice.deciding import code_design
from exit_design.advice.deciding.plan import AdvicePlan
from exit_design.advice.reporting import report

FLAT = "--antennas 8 --users 4 --length 576"


def is_designed(link):
    return link.coding.interleaver.codeword_sources.shape[0] == 576


@dataclass
class World:
    """A codeword needs an SNR that is Gaussian in dB, and `needs` is where a tenth of them fail."""

    base_db: float = 0.0
    costs_db: dict = field(default_factory=dict)
    floor: object = lambda system: 0.0
    designed_floor: float = 0.0
    spread_db: float = 0.5
    frame_seconds: float = 0.01
    compile_seconds: float = 3.0
    interrupt_at: float = np.inf
    now: float = 0.0
    frames: int = 0
    seeds: set = field(default_factory=set)
    links: set = field(default_factory=set)

    def needs(self, link, detector):
        name = "once" if link.receiver.detect_once else type(detector).__name__.lower()
        parts = name, link.system.csi, "designed" if is_designed(link) else "nr"
        bits = link.unit_bits / link.unit_frames / 576 * np.log2(link.system.qam)
        return (
            self.base_db + 10 * np.log10(2**bits - 1) + sum(self.costs_db.get(p, 0) for p in parts)
        )

    def spend(self, link):
        self.now += link.chunk_units * self.frame_seconds
        self.now += self.compile_seconds * (link.token not in self.links)
        self.frames += link.chunk_units
        self.links.add(link.token)

    def run_chunk(self, link, detector, seed, snr_db, chunk):
        units = link.chunk_units
        self.spend(link)
        self.seeds.add(seed)
        if self.now > self.interrupt_at:
            raise KeyboardInterrupt
        normal = NormalDist()
        fer = normal.cdf(
            normal.inv_cdf(0.1) - (snr_db - self.needs(link, detector)) / self.spread_db
        )
        rng = np.random.default_rng([seed, round(snr_db * 1e6) % 2**32, chunk])
        floor = max(self.floor(link.system), self.designed_floor * is_designed(link))
        lost = rng.random((units, link.unit_frames)) < max(fer, floor)
        errors, zero = lost.sum(axis=1), np.zeros(units, int)
        return Counts(errors, errors, zero, zero, lost.astype(int), errors, zero, zero)

    def design_code(self, *_, seconds, **__):
        self.now += seconds
        return load_code("wimax", 576)


def _keep_time(monkeypatch, made):
    for name in ("monotonic", "process_time"):
        monkeypatch.setattr(budget, name, lambda: made.now)
    monkeypatch.setattr(workers, "concurrent_chunks", lambda: 1)
    monkeypatch.setattr(workers, "time", SimpleNamespace(perf_counter=lambda: made.now))


@pytest.fixture
def world(monkeypatch):
    made = World()
    monkeypatch.setattr(Link, "run_chunk", lambda *given: made.run_chunk(*given))
    monkeypatch.setattr(code_design, "design_code", made.design_code)
    monkeypatch.setattr(AdvicePlan, "_measure_chart", lambda *_: None)
    _keep_time(monkeypatch, made)
    return made


@pytest.fixture(name="ask")
def ask_without_a_report(request, monkeypatch, world):
    """The command on the made-up link. Drawing the report would take most of each test's time."""
    monkeypatch.setattr(report, "write_report", lambda folder, *_: folder)
    command = request.getfixturevalue("run")
    return lambda *flags: command(advise.COMMAND, FLAT, "--out advice", *flags)


@pytest.fixture
def counted_time(monkeypatch):
    """The real link, with a clock that counts its work, so that any machine does the same."""
    made, real = World(frame_seconds=0.004, compile_seconds=20), Link.run_chunk

    def run_chunk(link, *given):
        made.spend(link)
        return real(link, *given)

    monkeypatch.setattr(Link, "run_chunk", run_chunk)
    _keep_time(monkeypatch, made)
