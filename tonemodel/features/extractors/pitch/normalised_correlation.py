"""The compiled signal processing of the autocorrelation tracker.

Inner loops have fixed lengths and unsigned indices, which lets the compiler turn them into vector instructions.
"""

import numpy as np

from tonemodel.clock import HOP, SAMPLE_RATE
from tonemodel.kernels import kernel

DECIMATION = 4
RATE = SAMPLE_RATE // DECIMATION
STEP = HOP // DECIMATION  # decimated samples in a frame
TAPS = 32
SPAN = 5  # a correlation window is a weighted sum of this many frames
MARGIN = 4 * STEP  # zeros at either end of the decimated signal: half a window and half the longest period
CANDIDATES = 4
MIN_PEAK = 0.2
HALFWAY = (0.614, -0.151, 0.037)  # a short sinc: the weights of the three pairs of samples around a midpoint
ABSENT_LAG, ABSENT_SCORE = 25.0, -9.0  # padding for a frame with fewer peaks than CANDIDATES

fast_kernel = kernel(fastmath=True, error_model="numpy")


@fast_kernel
def decimate(samples: np.ndarray, taps: np.ndarray, pole: float) -> np.ndarray:
    """Low-pass with `taps`, keep every fourth sample, and high-pass with two zeros at 0 Hz and two poles at `pole`.

    Output sample `MARGIN + i` is centred on input samples 4i to 4i + 3.
    """
    signal = np.zeros((len(samples) + HOP - 1) // HOP * STEP + 2 * MARGIN, np.float32)
    body = signal[MARGIN : MARGIN + (len(samples) + DECIMATION - 1) // DECIMATION]
    lead = (TAPS - DECIMATION) // 2
    first = min(len(body), TAPS // DECIMATION)
    last = max(first, len(body) - TAPS // DECIMATION)
    for i in range(first, last):
        total = np.float32(0)
        for k in range(TAPS):
            total += taps[k] * samples[np.uint64(i * DECIMATION - lead + k)]
        body[np.uint64(i)] = total
    for start, stop in ((0, first), (last, len(body))):  # where the filter overhangs, the end sample is repeated
        for i in range(start, stop):
            for k in range(TAPS):
                body[i] += taps[k] * samples[min(max(i * DECIMATION - lead + k, 0), len(samples) - 1)]
    previous, once, twice = np.float64(body[0]), 0.0, 0.0
    for i in range(len(body)):
        change = body[i] - previous + 1e-15  # the tiny term keeps slow denormal numbers out of silence
        previous, once, twice = body[i], pole * once + change, pole * twice + (change + (pole - 1) * once)
        body[i] = twice
    return signal


@fast_kernel
def running_energy(signal: np.ndarray) -> np.ndarray:
    """The sum of squares of the `STEP` samples from each sample on."""
    energy = np.zeros(len(signal), np.float32)
    total = 0.0
    for i in range(STEP, len(signal)):
        entering, leaving = np.float64(signal[np.uint64(i)]), np.float64(signal[np.uint64(i - STEP)])
        total += (entering - leaving) * (entering + leaving)
        energy[np.uint64(i - STEP + 1)] = max(total, 0.0)
    return energy


@fast_kernel
def find_peaks(
    signal: np.ndarray,
    energy: np.ndarray,
    wanted: np.ndarray,
    weights: np.ndarray,
    bonus: np.ndarray,
    shortest: int,
    floor: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The lags and scores of the best correlation peaks of each `wanted` frame, both (frames, CANDIDATES).

    At lag τ, the windows τ/2 before and after the frame's centre are correlated and divided by their norms, so every
    lag measures the same instant. A peak scores its height plus `bonus[τ - 1]`, for τ from `shortest` to `len(bonus)`.
    """
    lags = np.full((len(wanted), CANDIDATES), ABSENT_LAG, np.float32)
    scores = np.full((len(wanted), CANDIDATES), ABSENT_SCORE, np.float32)
    reach = (len(bonus) + len(HALFWAY) + 2) // 2
    products = np.zeros(
        (SPAN, 2 * reach), np.float32
    )  # a ring buffer: overlapping windows share the sums of each frame
    ring, curve = np.empty(SPAN, np.float32), np.empty(2 * reach, np.float32)
    scales, tops = np.empty(2 * reach + 1, np.float32), np.empty(2 * reach, np.int64)
    summed = -SPAN
    for frame in range(len(wanted)):
        if not wanted[frame]:
            continue
        first = frame - SPAN // 2
        for block in range(max(summed, first), first + SPAN):
            for lag in range(2 * reach):
                start = MARGIN + block * STEP - lag // 2
                products[np.uint64(block % SPAN), lag] = _dot(signal, start, start + lag)
        summed = first + SPAN
        for k in range(SPAN):
            ring[(first + k) % SPAN] = weights[k]
        for shift in range(len(scales)):
            total = np.float32(floor)
            for k in range(SPAN):
                total += weights[k] * energy[np.uint64(MARGIN + (first + k) * STEP - reach + shift)]
            scales[shift] = np.float32(1) / np.sqrt(total)
        for lag in range(len(curve)):
            total = np.float32(0)
            for k in range(SPAN):
                total += ring[k] * products[k, lag]
            curve[lag] = total
        for half in range(reach):
            curve[2 * half] *= scales[np.uint64(reach - half)] * scales[np.uint64(reach + half)]
            curve[2 * half + 1] *= scales[np.uint64(reach - half)] * scales[np.uint64(reach + half + 1)]

        count = np.uint64(0)
        for lag in range(shortest, len(bonus) + 1):  # without a branch, which the CPU would often mispredict
            top = curve[np.uint64(lag)]
            tops[count] = lag
            count += np.uint64(top > max(curve[np.uint64(lag - 1)], curve[np.uint64(lag + 1)] - 1e-7, MIN_PEAK))
        for index in range(count):
            lag = int(tops[index])
            place, score = _vertex(curve, lag)
            score += bonus[lag - 1]
            for rank in range(CANDIDATES):  # insertion into the sorted list
                better = score > scores[frame, rank]
                scores[frame, rank], score = (score, scores[frame, rank]) if better else (scores[frame, rank], score)
                lags[frame, rank], place = (place, lags[frame, rank]) if better else (lags[frame, rank], place)
    return lags, scores


@fast_kernel
def _dot(signal: np.ndarray, first: int, second: int) -> np.float32:
    total = np.float32(0)
    for k in range(STEP):
        total += signal[np.uint64(first + k)] * signal[np.uint64(second + k)]
    return total


@fast_kernel
def _vertex(curve: np.ndarray, lag: int) -> tuple[np.float32, np.float32]:
    """The place and height of the peak near `lag`, by a parabola through the curve at half steps.

    Whole steps would underestimate the sharp peaks of a high voice, and a multiple of its period would score higher.
    """
    side = 1 if curve[lag + 1] > curve[lag - 1] else -1
    near, far = 0.0, 0.0
    for k, weight in enumerate(HALFWAY):
        near += weight * (curve[np.uint64(lag - side * k)] + curve[np.uint64(lag + side * (k + 1))])
        far += weight * (curve[np.uint64(lag + side * k)] + curve[np.uint64(lag - side * (k + 1))])
    beyond = near > curve[lag]
    before, top, after = (curve[lag], near, curve[lag + side]) if beyond else (far, curve[lag], near)
    offset = min(max((after - before) / max(2 * (2 * top - before - after), 1e-6), -0.5), 0.5)
    return np.float32(lag + side * (beyond + offset) / 2), np.float32(min(top + offset * (after - before) / 4, 1.0))
