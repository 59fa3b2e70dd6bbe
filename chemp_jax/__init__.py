"""Massive-MIMO uplink receivers and LDPC codes, in JAX.

`__all__` here and in `chemp_jax.analysis` is the public interface; the modules are not.
"""

from chemp_jax.core.channel import draw_bits, observe
from chemp_jax.core.detectors import make_detector
from chemp_jax.core.detectors.amp import AMP
from chemp_jax.core.detectors.base import Detector, IterativeDetector
from chemp_jax.core.detectors.mmse import MMSE
from chemp_jax.core.detectors.mpd import MPD
from chemp_jax.core.errors import InputError
from chemp_jax.core.modulation import Likelihood, bit_llrs, modulate, symbol_belief
from chemp_jax.core.observation import Observation, matched_filter
from chemp_jax.core.system import System
from chemp_jax.runtime import configure_jax
