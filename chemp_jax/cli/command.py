"""Running a command: flags, help, the process's settings, and one line for whatever goes wrong."""

import atexit
import gc
import os
import signal
import sys
import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from absl import flags

from chemp_jax import hooks
from chemp_jax.cli.config import find_config, read_config
from chemp_jax.cli.help import help_text
from chemp_jax.cli.options import Option, Values
from chemp_jax.cli.terminal import show_log
from chemp_jax.core.errors import InputError, close_spelling

EXIT_BAD_INPUT = 2
EXIT_INTERRUPTED = 130
EXIT_TERMINATED = 143

# The objects that imports create are never freed, so the usual frequent collections waste time.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


class Terminated(KeyboardInterrupt):
    """SIGTERM, which a batch system sends at its time limit. It ends a run as Ctrl-C does."""


@dataclass(frozen=True)
class Command:
    """A command.

    `run` gets every option's value, the bare arguments under "operands", and the values of each of
    a config's runs under "runs".
    """

    name: str
    summary: str
    examples: tuple[str, ...]
    options: tuple[Option, ...]
    run: Callable[[Values], None]
    operands: str = ""
    program: str = ""

    def main(self, arguments: Sequence[str] | None = None) -> int:
        """Run with these arguments (by default the process's), and return the exit status."""
        arguments = sys.argv[1:] if arguments is None else arguments
        try:
            if {"-h", "--help"} & set(arguments):
                print(self.help())
                return 0
            with show_log():
                values = self.parse(arguments)
                with command_process():
                    self.run(values)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        except (InputError, OSError) as error:
            print("error:", " ".join(str(error).splitlines()), file=sys.stderr)
            return EXIT_BAD_INPUT
        except KeyboardInterrupt as interruption:
            print("interrupted", file=sys.stderr)
            return EXIT_TERMINATED if isinstance(interruption, Terminated) else EXIT_INTERRUPTED
        return 0

    def parse(self, arguments: Sequence[str]) -> Values:
        """Defaults, overridden by the config file, overridden by flags."""
        given, operands = self._flags(arguments)
        if operands and not self.operands:
            raise InputError(
                f"unexpected argument {operands[0]!r}; write lists without spaces, like 8,10,12"
            )
        shared, runs = (
            read_config(find_config(given["config"]), self.options)
            if "config" in given
            else ({}, {})
        )
        runs = {
            name: resolve(self.options, shared, own, given) | {"run_name": name}
            for name, own in runs.items()
        }
        return resolve(self.options, shared, given) | {"operands": operands, "runs": runs}

    def _flags(self, arguments: Sequence[str]) -> tuple[Values, list[str]]:
        known = {option.name: option for option in self.options}
        registry = flags.FlagValues()
        for option in self.options:
            define = flags.DEFINE_bool if option.parse is None else flags.DEFINE_string
            define(option.name, None, option.help, flag_values=registry)
        try:
            operands = registry([self.name, *map(_with_underscores, arguments)])[1:]
        except flags.UnrecognizedFlagError as error:
            remedy = _remedy_for(error.flagname, known)
            raise InputError(f"unknown flag --{error.flagname}; {remedy}") from error
        except flags.Error as error:
            raise InputError(f"{error}; see --help") from error
        given: Values = {}
        for name, option in known.items():
            if (value := registry[name].value) is None:
                continue
            for rival in given.keys() & option.rivals:
                raise InputError(f"--{rival} and --{name} set the same thing; give one")
            if option.parse is not None and value.startswith("--"):
                raise InputError(f"--{name} needs a value before {value}")
            try:
                given[name] = value if option.parse is None else option.parse(value)
            except InputError as error:
                raise InputError(f"--{name}: {error}") from error
        return given, operands

    def help(self) -> str:
        """The summary, the examples, and every flag."""
        program = self.program or f"python -m {self.name}"
        usage = f"{program} [flags] {self.operands}".rstrip()
        examples = [f"{program} {example}".rstrip() for example in self.examples]
        return help_text(usage, self.summary, examples, self.options)


def resolve(options: Sequence[Option], *layers: Values) -> Values:
    """Every option's value. A later layer overrides an earlier one's setting and its rivals."""
    defaults = {option.name: option.default if option.parse else option.unset for option in options}
    values = dict(defaults)
    for layer in layers:
        for option in options:
            if option.name in layer:
                values |= {rival: defaults[rival] for rival in option.rivals if rival in defaults}
        values |= layer
    return values


def _remedy_for(flag: str, known: Collection[str]) -> str:
    """For an unknown flag: the commands that have it, or else a close spelling."""
    owners = [name for name, own in hooks.flags_by_command().items() if flag in own]
    hints = [f"it is a flag of chemp {', '.join(owners)}"] * bool(owners)
    if close := close_spelling(flag, known):
        hints.append(f"did you mean --{close}?")
    return "; ".join(hints) or "--help lists the flags"


def _with_underscores(argument: str) -> str:
    """--max-bits is --max_bits."""
    if not argument.startswith("--"):
        return argument
    name, equals, value = argument[2:].partition("=")
    return f"--{name.replace('-', '_')}{equals}{value}"


@contextmanager
def command_process() -> Iterator[None]:
    """Configure JAX, keep traces and statistics between commands, and treat SIGTERM as Ctrl-C."""
    if is_own_process := "jax" not in sys.modules:
        # What the imports make lasts to the end, so the collector need never look at it.
        gc.disable()
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
        os.environ["OPENBLAS_NUM_THREADS"] = "1"

    from chemp_jax.core.estimators.preparation import prepared_by
    from chemp_jax.core.numerics.xla import in_float32
    from chemp_jax.runtime import configure_jax
    from chemp_jax.simulation.statistics_cache import cached_statistics
    from chemp_jax.simulation.trace_keys import stored_traces

    if is_own_process:
        gc.freeze()
        gc.enable()
    configure_jax()
    with in_float32(), stored_traces(), prepared_by(cached_statistics), _orderly_termination():
        yield


@contextmanager
def _orderly_termination() -> Iterator[None]:
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return

    def terminate(*_: object) -> None:
        # A second signal ends the process at once.
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        raise Terminated

    signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
