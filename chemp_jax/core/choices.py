"""The names and limits that flags quote, in plain Python, so that `--help` never loads JAX."""

QAM_ORDERS = (4, 16, 64, 256)
CSI_KINDS = ("perfect", "ls", "lmmse", "estimated", "joint", "paper")
COVARIANCE_KINDS = ("white", "pilots", "joint", "perfect")
MAX_ANTENNAS = 4096
MAX_COHERENCE = 100_000
MAX_LIST_SIZE = 4096
MAX_INTERFERERS = 256
INRS_DB = (-100, 100)
MAX_TIMING_OFFSET_NS = 20_000
MAX_CFO_HZ = 20_000
MAX_BITS = 10**13
# On OFDM, limits and thresholds are for this FER unless another is asked for.
SLOT_FER = 0.1
# The defaults of a throughput run.
DEFAULT_RECEIVERS = ("irc", "turbo")
TARGET_BLER = 0.1
GROUP_SLOTS = 8
