"""What an advice leaves behind gives `ber` the link that was measured."""

import shlex
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chemp_jax import ber
from chemp_jax.cli.code_options import code_from, decoder_from
from chemp_jax.cli.system_setup import uplink_from
from chemp_jax.core.coding.nr_code import bit_order
from exit_design import advise
from exit_design.advice.deciding.question import Choice, Question
from exit_design.advice.reporting.files import commands, config_lines, write_config
from exit_design.cli.options import command_line

CDL = "--channel cdl-a --array 2x2x2 --powers 1,2 --subcarriers 12 --pilot_symbols 1,5"


@pytest.mark.parametrize(
    ("flags", "mapping"),
    [
        (f"{CDL} --mcs 13", None),
        (
            "--antennas 4 --alpha 0.5 --qam 16 --correlation 0.5 --coherence 9 --rate 2/3",
            "standard",
        ),
        ("--antennas 4 --mcs 0 --length 999 --schedule layered --check_rule offset", None),
    ],
)
def test_the_config_and_its_matrix_are_the_advised_link(tmp_path, caplog, flags, mapping):
    question = Question(advise.COMMAND.parse(flags.split()))
    row = {"detector": "mmse", "csi": "ls", "detect_once": True, "code": "nr", "mapping": mapping}
    write_config(tmp_path, question, {"recommended": row}, None)
    values = ber.COMMAND.parse(["--config", str(tmp_path / "recommended.toml")])
    system = uplink_from(values, values["coherence"], 40).system
    assert system.model.identity() == question.system.model.identity()
    assert system.block_shape == question.system.block_shape and values["detect_once"]
    stored, measured = code_from(values, system, "mmse"), question.standard_code(mapping)
    assert (stored.matrix != measured.matrix).nnz == 0 and stored.rate == measured.rate
    decoder = question.receiver(Choice("mmse", "ls")).decoder
    assert decoder_from(values) == decoder and (decoder.row_order == "best") == ("layered" in flags)
    orders = (
        bit_order(c, system.block_shape[0], system.grid is not None) for c in (stored, measured)
    )
    assert np.array_equal(*orders) and not caplog.records

    record = {"asked_snr_db": None, "target_fer": 0.1, "recommended": None, "choices": []}
    repeated = shlex.split(commands(question, record)["The whole advice"])[2:]
    assert advise.COMMAND.parse(repeated) == question.values


@given(st.text("a \\'\"$#=,\n\t\x00\x7f\u00e9\U0001f4e1"))
def test_any_name_stays_one_value(name):
    assert tomllib.loads("\n".join(config_lines({"channel": name}))) == {"channel": name}
    assert shlex.split(command_line("chemp ber", {"channel": name})) == [
        "chemp",
        "ber",
        "--channel",
        name,
    ]
