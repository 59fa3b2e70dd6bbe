"""The names and limits that flags quote, apart from the code that is slow to import."""

METHODS = ("lp", "gradient")
RATE_RANGE = (0.05, 0.97)
MAX_VARIABLE_DEGREE = 64

TARGET_BER = 1e-6
BER_RANGE = (1e-10, 1e-3)
VERIFY_BER = 1e-4
FER_RANGE = (1e-4, 0.5)
UNLIMITED_ITERATIONS = 10_000

MAX_MEASURED_SIZE = 1024
SAMPLES_RANGE = (2**10, 2**28)
MAX_SAMPLED_BITS = 2**40
