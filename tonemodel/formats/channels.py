"""Mixing channels down to one, and noticing when they cancel each other."""

import numpy as np

_BLOCK = 1 << 18
_CANCELLED = 0.25  # the mix has less than this share of the power that unrelated channels would give it


class ChannelMixer:
    """Averages the channels of one recording, block by block, and keeps their covariance."""

    def __init__(self, channels: int) -> None:
        self._weights = np.full(channels, 1 / channels, np.float32)
        self._scatter = np.zeros((channels, channels))

    def mix(self, block: np.ndarray) -> np.ndarray:
        """The mean `[n]` of float32 samples `[n, channels]`."""
        sums = (np.ones(len(block), np.float32) @ block).astype(float)
        self._scatter += block.T @ block - np.outer(sums, sums) / max(len(block), 1)  # without any DC offset
        return block @ self._weights

    def replacement(self) -> int | None:
        """The loudest channel if the channels cancel, as when one is wired in reverse. None if the mix is sound."""
        powers = self._scatter.diagonal()
        return int(powers.argmax()) if max(self._scatter.sum(), 0) < _CANCELLED * powers.sum() else None


def loudest_if_cancelled(samples: np.ndarray) -> int | None:
    """`ChannelMixer.replacement` for samples `[n, channels]` of any type, in memory."""
    mixer = ChannelMixer(samples.shape[1])
    for first in range(0, len(samples), _BLOCK):
        mixer.mix(samples[first : first + _BLOCK].astype(np.float32))
    return mixer.replacement()
