"""A study's receiver, with a real code, as the simulator takes it."""

from chemp_jax.catalog import slot_code
from chemp_jax.catalog.built import built_code
from chemp_jax.core.detectors import DETECTORS
from chemp_jax.core.ldpc.choices import DEFAULT_LENGTH, MAX_LENGTH
from chemp_jax.core.ldpc.code import Code
from chemp_jax.core.ldpc.decoder import Decoder
from chemp_jax.core.ldpc.profile import Profile
from chemp_jax.core.modulation import bits_per_symbol
from chemp_jax.core.receiver.loop import Receiver
from chemp_jax.simulation.experiment import Experiment
from chemp_jax.simulation.stopping import StopRule
from exit_design.study import Study


def detector_name(study: Study) -> str:
    """What --detector calls it."""
    kind = type(study.detector)
    return next((name for name, known in DETECTORS.items() if known is kind), kind.__name__)


def code_of(study: Study, profile: Profile, length: int | None, name: str | None = None) -> Code:
    """The code that `chemp ber --code name` takes, or without a name, one of the profile."""
    system = study.system
    if name is not None:
        rate = round(profile.rate, 6) if name.strip().lower() == "matched" else None
        choices = {"seed": study.seed, "rate": rate, "detector": detector_name(study)}
        return slot_code(name, length, system, **choices)
    if length is None and system.grid:
        width = bits_per_symbol(system.qam)
        codewords = -(-system.grid.data_elements * width // MAX_LENGTH)
        length = system.grid.data_elements // codewords * width
    return built_code(profile, length or DEFAULT_LENGTH, study.seed, "design")


def experiment_on(
    study: Study,
    code: Code,
    decoder: Decoder,
    start_db: float | None,
    rule: StopRule,
    channel_name: str = "supplied",
) -> Experiment:
    """A search for the rule's target, from this SNR if there is one."""
    return Experiment(
        study.system,
        {detector_name(study): study.detector},
        rule,
        () if start_db is None else (round(start_db, 1),),
        code,
        Receiver(decoder),
        study.seed,
        channel_name,
    )
