"""Perceptual linear prediction (Hermansky, 1990) on mel bands, as HTK and Kaldi compute it."""

from dataclasses import dataclass

import numpy as np
from torch import Tensor, nn

from tonemodel.errors import require
from tonemodel.features.extractors.spectra import Cepstra, CepstraModule
from tonemodel.features.mel import mel_to_hz


@dataclass(frozen=True)
class Plp(Cepstra):
    """The cepstrum of an all-pole fit, of order `coefficients - 1`, to the loudness in the mel bands.

    Loudness is band power weighted for equal loudness and raised to `compression`; c₀ is the log prediction error.
    """

    name = "plp"

    compression: float = 0.33333

    def __post_init__(self) -> None:
        super().__post_init__()
        require(0 < self.compression <= 1, "compression must be above 0 and at most 1")

    @property
    def equal_loudness(self) -> np.ndarray:
        """The equal-loudness weight at the centre of each band, (bands,)."""
        square = mel_to_hz(self.edges[1:-1]) ** 2
        return (square / (square + 1.6e5)) ** 2 * (square + 1.44e6) / (square + 9.61e6)

    @property
    def cache_only(self) -> bool:
        return True

    def module(self) -> nn.Module:
        return _PlpModule(self)


class _PlpModule(CepstraModule):
    """It fits in NumPy's float64, for one recording."""

    def __init__(self, extractor: Plp) -> None:
        super().__init__(extractor)
        self.equal_loudness, self.compression = extractor.equal_loudness, extractor.compression
        self.coefficients = extractor.coefficients

    def cepstra(self, power: Tensor) -> Tensor:
        loudness = (power[0].numpy() * self.equal_loudness) ** self.compression
        spectrum = np.pad(loudness.T, ((1, 1), (0, 0)), "edge")  # out to 0 Hz and the Nyquist frequency
        predictor, error = _levinson(np.fft.irfft(spectrum, axis=0)[: self.coefficients])
        cepstra = np.empty_like(predictor)
        cepstra[0] = np.log(error)
        for n in range(1, self.coefficients):
            cepstra[n] = -predictor[n] - np.arange(1, n) @ (cepstra[1:n] * predictor[n - 1 : 0 : -1]) / n
        return power.new_tensor(cepstra.T)[None]


def _levinson(autocorrelation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Levinson-Durbin recursion: lags (p + 1, windows) → the polynomial 1 + a₁z⁻¹ + …, and the prediction error."""
    predictor = np.zeros_like(autocorrelation)
    predictor[0] = 1
    error = autocorrelation[0].copy()
    for n in range(1, len(predictor)):
        reflection = -(predictor[:n] * autocorrelation[n:0:-1]).sum(0) / error
        predictor[1 : n + 1] += reflection * predictor[n - 1 :: -1]
        error *= np.maximum(1 - reflection**2, 1e-5)
    return predictor, error
