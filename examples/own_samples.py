"""Decode a slot that plain NumPy transmitted, knowing nothing of its channel."""

import numpy as np

import chemp_jax as cj

USERS, ANTENNAS, TAPS, SNR_DB = 4, 16, 5, 10.0

rng = np.random.default_rng(1)
grid = cj.Grid(subcarriers=48)
code = cj.load_code("nr", length=4 * grid.data_elements)


def gaussian(*shape: int) -> np.ndarray:
    """Complex, of unit power."""
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


# The transmitter: 16-QAM as in 3GPP TS 38.211, with pilots on symbols 2 and 11.
data = rng.random((USERS, code.k)) < 0.5
codewords = np.asarray(cj.encode(code, data))
order = cj.slot_order(code, grid, USERS, qam=16)
signs = 1 - 2 * np.stack(
    [bits[places] for bits, places in zip(codewords, order, strict=True)], axis=2
)
symbols = signs[..., 0] * (2 - signs[..., 2]) + 1j * signs[..., 1] * (2 - signs[..., 3])
pilots = cj.comb_pilots(grid, USERS)
sent = np.zeros((grid.symbols, grid.subcarriers, USERS), complex)
sent[list(grid.data_symbols)] = symbols / np.sqrt(10)
sent[list(grid.pilot_symbols)] = pilots

# The channel: five paths within half a microsecond, and noise.
phases = np.exp(-2j * np.pi * np.outer(grid.frequencies_hz, rng.uniform(0, 5e-7, TAPS)))
channel = np.einsum("fp,pnk->fnk", phases, gaussian(TAPS, ANTENNAS, USERS)) / np.sqrt(TAPS)
noise_power = USERS * 10 ** (-SNR_DB / 10)
received = np.einsum("fnk,tfk->tfn", channel, sent)
received += np.sqrt(noise_power) * gaussian(*received.shape)

found = cj.receive_slot(received, pilots, code, noise_power, qam=16)

errors = np.sum(found.bits[:, 0] != data)
print(f"checks hold for {found.converged.sum()} of {USERS} users, with {errors} bit errors")
print(f"the channel estimate's MSE is {np.mean(abs(found.channel[0] - channel) ** 2):.4f}")
