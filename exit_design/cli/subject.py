"""What a command analyses: a degree profile, or a quasi-cyclic code as its protograph."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any, ClassVar

from chemp_jax.catalog import built_in_name, is_family, load_profile, read_file, slot_code
from chemp_jax.catalog.built import built_code
from chemp_jax.cli.code_options import decoder_from, rate_from
from chemp_jax.cli.options import Values
from chemp_jax.core.errors import InputError
from chemp_jax.core.ldpc.choices import DEFAULT_LENGTH, DEFAULT_RATE, MAX_LENGTH, STANDARD_NAMES
from chemp_jax.core.ldpc.code import Code
from chemp_jax.core.ldpc.decoder import Decoder, decoding_cost
from chemp_jax.core.ldpc.profile import Profile
from chemp_jax.core.modulation import bits_per_symbol
from chemp_jax.core.receiver.loop import Receiver
from chemp_jax.simulation.experiment import Experiment
from chemp_jax.simulation.stopping import StopRule
from exit_design.choices import TARGET_BER
from exit_design.cli.options import require_textbook_decoder
from exit_design.cli.results import detector_name, rounded
from exit_design.curves.transfer_curve import TransferCurve
from exit_design.evolution.density_evolution import Fractions, information_bits, stability
from exit_design.evolution.least_snr import stable_from_db
from exit_design.evolution.tunnel import Chart, exit_chart, exit_threshold
from exit_design.protographs.analysis.code_analysis import CodeAnalysis
from exit_design.protographs.analysis.protograph import has_protograph
from exit_design.protographs.design.goal import is_textbook
from exit_design.search.constraints import Constraints
from exit_design.study import Study

_RATE_TOLERANCE = 0.01
# Wi-Fi and WiMAX both have it.
_COMMON_LENGTH = 1944


@dataclass(frozen=True)
class Subject:
    """A degree profile on a study's link, and what --code calls it, if anything."""

    study: Study
    profile: Profile
    name: str | None = None
    decoder: Decoder = field(default_factory=Decoder)
    chart_method: ClassVar[str] = "the Gaussian approximation"

    @property
    def label(self) -> str:
        """Its name in results and titles."""
        return self.name or "linear program"

    @property
    def rate(self) -> float:
        """Information bits per bit sent."""
        return self.profile.rate

    @property
    def is_like_its_profile(self) -> bool:
        """Whether a long random code of the profile, under the usual decoder, can stand for it."""
        return True

    def code(self, length: int | None) -> Code:
        """A code to simulate."""
        return code_of(self.study, self.profile, length, self.name)

    def threshold(self, iterations: int | None, target_ber: float) -> float:
        """The density-evolution threshold, over all code bits."""
        return self.study.threshold(self.profile, iterations, target_ber)

    def information_threshold(self, iterations: int | None, target_ber: float) -> float:
        """The density-evolution threshold, over the bits that a simulation counts."""
        counted = information_bits(self.profile)
        return self.study.threshold(self.profile, iterations, target_ber, counted=counted)

    def estimates(self, snr_db: float, iterations: int | None, target_ber: float) -> dict[str, Any]:
        """The Gaussian approximation's threshold, and the stability at this SNR."""
        profile, curve = self.profile, self.study.curve(profile=self.profile)
        estimate = exit_threshold(profile, curve, iterations, target_ber or TARGET_BER)
        factor = stability(Fractions.of(profile), curve, min(snr_db, float(curve.snr_db[-1])))
        stable_db = stable_from_db(profile, curve)
        return {
            "exit_threshold_db": rounded(estimate, 3),
            "stability": round(float(factor), 4),
            "stable_from_db": round(stable_db, 4) if math.isfinite(stable_db) else None,
        }

    def chart(self, curve: TransferCurve, snr_db: float, iterations: int | None) -> Chart:
        """The EXIT chart at an SNR that the study's `curve` covers."""
        return exit_chart(self.profile, curve, snr_db, iterations)


@dataclass(frozen=True, kw_only=True)
class QuasiCyclic(Subject):
    """A code with its base matrix, puncturing and bit mapping. Only information bits count."""

    matrix: Code
    chart_method = "density evolution"

    @property
    def rate(self) -> float:
        return self.matrix.rate

    @property
    def is_like_its_profile(self) -> bool:
        return not self.matrix.punctured and is_textbook(self.decoder)

    def code(self, length: int | None) -> Code:
        return self.matrix

    def threshold(self, iterations: int | None, target_ber: float) -> float:
        return CodeAnalysis(self.study, self.matrix, self.decoder).threshold(iterations, target_ber)

    information_threshold = threshold

    def estimates(self, snr_db: float, iterations: int | None, target_ber: float) -> dict[str, Any]:
        study = self.study
        found = CodeAnalysis(study, self.matrix).fields(min(snr_db, study.curve().snr_db[-1]))
        cost = decoding_cost(self.matrix, self.decoder)._asdict()
        if iterations is None and not study.target_fer:
            cost["edge_updates_per_bit"] = None
        budget = iterations or (self.decoder.iterations if study.target_fer else None)
        return found | {"decoder": asdict(self.decoder) | {"iterations": budget}, "cost": cost}

    def chart(self, curve: TransferCurve, snr_db: float, iterations: int | None) -> Chart:
        return CodeAnalysis(self.study, self.matrix, self.decoder).chart(snr_db, iterations)


def subject_from(values: Values, study: Study) -> Subject:
    """What the values of PROFILE_OPTIONS describe."""
    name, rate = values["profile"], rate_from(values)
    remedy = "give --profile a code such as nr, wifi or a .qc file, or simulate this one with ber"
    if name is None and rate is not None:
        require_textbook_decoder(values, remedy)
        return Subject(study, study.design(Constraints(rate)).profile)
    name, system = name or "regular", study.system
    subject: Subject | None = None
    known, lifting = built_in_name(name), values["lifting"]
    if known and lifting:
        raise InputError("--lifting needs a shift table's file; drop it")
    if known in STANDARD_NAMES or (not known and isinstance(read_file(name, lifting), Code)):
        own = {"rate": rate} if known or is_family(name) else {"lifting": lifting}
        any_length = _COMMON_LENGTH if known.startswith("wi") and not system.grid else None
        length = values["length"] or (None if study.target_fer else any_length)
        code = slot_code(name, length, system, **own)
        if has_protograph(code):
            subject = QuasiCyclic(study, code.profile, name, decoder_from(values), matrix=code)
    if subject is None:
        require_textbook_decoder(values, remedy)
        detector = detector_name(study)
        profile = load_profile(name, system, rate=rate or DEFAULT_RATE, detector=detector)
        subject = Subject(study, profile, name)
    if values["length"] and not (study.target_fer or isinstance(subject, QuasiCyclic)):
        raise InputError("--length needs --target_fer, or a standard's code; drop it")
    if rate is not None and abs(subject.rate - rate) > _RATE_TOLERANCE:
        raise InputError(f"--profile {name} has rate {subject.rate:.3f}; drop --rate or --profile")
    return subject


def code_of(study: Study, profile: Profile, length: int | None, name: str | None = None) -> Code:
    """The code that `chemp ber --code name` takes, or without a name, one of the profile."""
    system = study.system
    if name is not None:
        rate = round(profile.rate, 6) if name.strip().lower() == "matched" else None
        choices = {"seed": study.seed, "rate": rate, "detector": detector_name(study)}
        return slot_code(name, length, system, **choices)
    if length is None and (room := system.slot_bits):
        width, codewords = bits_per_symbol(system.qam), math.ceil(room / MAX_LENGTH)
        length = room // width // codewords * width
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
