"""A quasi-cyclic code for the best receiver. Whatever goes wrong, `nr` is kept with a reason.

On a file, the code is designed on half of the drops and judged only on the other half.
"""

from contextlib import suppress
from dataclasses import replace

from chemp_jax.core.detectors import make_detector
from chemp_jax.core.errors import FolderError, InputError
from chemp_jax.core.ldpc.code import Code
from chemp_jax.core.system import System
from chemp_jax.files.code_file import read_code, write_code
from chemp_jax.files.output import output_folder
from chemp_jax.simulation.comparison import paired_interval
from exit_design.advice.deciding.candidate import Candidate
from exit_design.advice.deciding.question import DESIGNED, Choice, Question
from exit_design.advice.deciding.simulator import DESIGN, Simulator
from exit_design.protographs.design.goal import layout_for
from exit_design.protographs.design.held_out import split_drops, stored_drops
from exit_design.protographs.design.pipeline import design_code

NO_TIME = "there was no time to design and measure a code"

# The share of a file's drops that the design never sees.
_UNSEEN = 0.5
# A design takes at most this share of the time, and may overrun its plan by this factor.
_SHARE, _OVERRUN = 0.3, 1.5
_LEAST_SECONDS, _MOST_SECONDS = 25.0, 1800.0
# Codes whose rates differ by more than this share cannot be compared by their SNRs.
_RATE_TOLERANCE = 0.01


class CodeDesign:
    """The design, and what became of it.

    Attributes:
        code: once it is designed.
        candidate: the code on its receiver, if it is worth a measurement.
        unseen: its paired comparison with `nr` on a file's drops that the design never saw.
    """

    def __init__(self, simulator: Simulator, question: Question) -> None:
        self._simulator, self._question = simulator, question
        self.code: Code | None = None
        self.candidate: Candidate | None = None
        self.unseen: dict[str, float] | None = None
        self._obstacle = NO_TIME
        seen, unseen = split_drops(question.system, _UNSEEN)
        if too_few := stored_drops(question.system) and seen is unseen:
            self._obstacle = (
                "the file has too few drops (under 8 distinct ones) to judge a designed code on "
                "unseen ones; chemp optimize --structure qc designs one for these drops"
            )
        self._possible = not too_few

    @property
    def obstacle(self) -> str | None:
        """Why the designed code has no figure, if it has none."""
        found = self.candidate.found if self.candidate else None
        if found and found.floor_fer is not None:
            where = f"{found.floor_fer:.1%} at {self._question.ceiling_db:g} dB"
            return f"the designed code has an error floor, with an FER of {where}"
        return None if found and found.reached else self._obstacle

    def run(self, best: Candidate | None) -> None:
        """Design a code for this receiver, and on a file compare it with `nr`."""
        if not self._possible:
            return
        if best is None:
            self._obstacle = "no iterative receiver has reached the target, so none was designed"
            return
        with self._simulator.budget.step():
            try:
                self.code = self._designed(best)
                if self.code is not None:
                    self.candidate = self._promising(best, self.code)
            except FolderError:
                raise
            except InputError as error:
                # What follows a semicolon is a remedy for the user of `optimize`.
                self._obstacle = f"no code could be designed: {str(error).split('; ')[0]}"

    def _designed(self, best: Candidate) -> Code | None:
        simulator, budget = self._simulator, self._simulator.budget
        question, choice = self._question, best.choice
        self._require_same_rate(best)
        file = simulator.folder / f"design-{choice.detector}-{choice.csi}" / "code.qc"
        with suppress(InputError):  # It is missing or damaged.
            return replace(read_code(file), name=DESIGNED)
        measuring = 2 * best.search_seconds() / simulator.threads + 3 * budget.compilation
        spare = (budget.left() - measuring) / _OVERRUN
        seconds = min(_SHARE * budget.seconds, spare, _MOST_SECONDS)
        if seconds < max(_LEAST_SECONDS, 4 * budget.compilation):
            return None
        with budget.step(_OVERRUN * seconds):
            code = design_code(
                best.link.system,
                make_detector(choice.detector),
                question.receiver(replace(choice, code=DESIGNED)),
                question.rate,
                question.values["length"],
                target_fer=question.target.rate,
                seconds=seconds,
                folder=file.parent,
                unseen=_UNSEEN,
                seed=simulator.seed_of(DESIGN),
                report=lambda what, _: simulator.report(f"designing a code: {what}"),
            )
            write_code(output_folder(file.parent, "advise") / file.name, code)
            return replace(read_code(file), name=DESIGNED)
        return None

    def _require_same_rate(self, best: Candidate) -> None:
        question, system = self._question, best.link.system
        decoder = question.receiver(replace(best.choice, code=DESIGNED)).decoder
        layout = layout_for(system, question.values["length"], question.rate, None, decoder)
        ratio = layout.rate / question.rate
        if room := system.slot_bits:
            bits = room // layout.length * layout.length * layout.rate * system.users
            ratio = bits / best.link.unit_bits
        if abs(ratio - 1) > _RATE_TOLERANCE:
            raise InputError(f"the nearest one carries {ratio:.1%} of what nr does")

    def _promising(self, best: Candidate, code: Code) -> Candidate | None:
        """Half of a file may be easier than the whole, so there the code must beat `nr` too."""
        seen, unseen = split_drops(best.link.system, _UNSEEN)
        choice = replace(best.choice, code=DESIGNED, mapping=None)
        designed = self._candidate(choice, unseen, code, seen is not unseen)
        if seen is unseen:
            return designed
        standard = self._candidate(best.choice, unseen, best.code, True)
        snr_db, units = best.comparison_db(), range(8 * best.coarse_units)
        theirs, ours = (one.score(snr_db, units)[0] for one in (standard, designed))
        low, high = (end / ours.unit_frames for end in paired_interval(theirs.errors, ours.errors))
        self.unseen = {
            "drops": stored_drops(unseen),
            "snr_db": snr_db,
            "frames": ours.frames,
            "nr_fer": theirs.fer,
            "designed_fer": ours.fer,
            "fer_saved_low": round(low, 4),
            "fer_saved_high": round(high, 4),
        }
        if low > 0:
            return designed
        self._obstacle = "on the unseen drops, the designed code was not shown to be better"
        return None

    def _candidate(self, choice: Choice, system: System, code: Code, held_out: bool) -> Candidate:
        name = f"{'unseen-' * held_out}{choice.folder_name}-{code.fingerprint[:8]}"
        limit = None if held_out else self._question.limit
        return Candidate(self._simulator, self._question, choice, system, code, limit, name)
