"""python -m benchmarks.interchange [PYTHON [FILE ...]]: our codes and words in Sionna's hands.

Sionna's decoder gets an exported matrix and noisy words from `encode`, and its 5G encoder gets the
same data as ours. PYTHON is as for against_sionna, and each FILE is one more code to try.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.against_sionna import sionna_python
from chemp_jax import Code, System, load_code
from chemp_jax.core.ldpc.codec import encode
from chemp_jax.core.nr.mcs import MAX_MCS, mcs_scheme
from chemp_jax.files.code_file import write_code

_WORDS = 32
_EBN0_DB = 4.0
# Sionna's encoder has no repeated bits, so it starts at this scheme.
_FIRST_MCS = 3
# Between them, these reach both base graphs and seven of the eight sets of shifts.
_NR_LENGTHS = (240, 1140, 2004, 3456, 6912, 9000)


def export(folder: Path, label: str, code: Code) -> None:
    """The matrix as a user would save it, and words that have crossed an AWGN channel."""
    rng = np.random.default_rng(0)
    data = rng.random((_WORDS, code.k)) < 0.5
    mean = 4 * code.rate * 10 ** (_EBN0_DB / 10)
    llr = rng.normal(np.where(encode(code, data), -mean, mean), (2 * mean) ** 0.5)
    plain = np.array_equal(code.sent, np.arange(code.n))
    matrix = write_code(folder / f"{label}.{'alist' if plain else 'npz'}", code)
    np.savez(
        folder / f"decode-{label}.npz",
        matrix=str(matrix),
        llr=llr,
        data=data,
        sent=code.sent,
        information=code.elimination.information,
    )


def main() -> None:
    """Sionna's side prints the verdicts, and fails if any word differs."""
    codes = {
        "wimax-2304": load_code("wimax", 2304),
        "wifi-1296": load_code("wifi", 1296, rate=2 / 3),
        "regular-1000": load_code("regular", 1000),
        "nr-mcs-0": load_code("nr", 2000, rate=mcs_scheme(0).rate, mapping="standard"),
        **{Path(file).name: load_code(file) for file in sys.argv[2:]},
    }
    with tempfile.TemporaryDirectory() as scratch:
        for label, code in codes.items():
            export(Path(scratch), label, code)
        for index in range(_FIRST_MCS, MAX_MCS + 1):
            (qam, rate), length = mcs_scheme(index), _NR_LENGTHS[index % len(_NR_LENGTHS)]
            code = load_code("nr", length, System(qam=qam), rate=rate, mapping="standard")
            data = np.random.default_rng(index).random((_WORDS, code.k)) < 0.5
            width, words = qam.bit_length() - 1, encode(code, data)
            np.savez(Path(scratch, f"encode-{index}.npz"), data=data, words=words, width=width)
        side = Path(__file__).with_name("interchange_side.py")
        sys.exit(subprocess.run([sionna_python(), side, scratch], check=False).returncode)


if __name__ == "__main__":
    main()
