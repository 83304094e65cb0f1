"""The compiled inner loops of the autocorrelation tracker. They release the GIL."""

import numpy as np
from numba import njit

from tonemodel.clock import HOP, SAMPLE_RATE

DECIMATION = 4
RATE = SAMPLE_RATE // DECIMATION
STEP = HOP // DECIMATION  # decimated samples in a frame
TAPS = 32
SPAN = 5  # a correlation window is a weighted sum of this many frames
MARGIN = 4 * STEP  # zeros at either end of the decimated signal: half a window and half the longest period
CANDIDATES = 5

kernel = njit(cache=True, nogil=True, fastmath=True, error_model="numpy")


@kernel
def decimate(samples: np.ndarray, taps: np.ndarray, pole: float, frames: int) -> np.ndarray:
    """Low-pass with `taps`, keep every fourth sample, and high-pass with two zeros at 0 Hz and two poles at `pole`.

    Output sample `MARGIN + i` is centred on input samples 4i to 4i + 3.
    """
    signal = np.zeros(frames * STEP + 2 * MARGIN, np.float32)
    body = signal[MARGIN : MARGIN + (len(samples) + DECIMATION - 1) // DECIMATION]
    for i in range(len(body)):
        start = i * DECIMATION - (TAPS - DECIMATION) // 2
        total = np.float32(0)
        if 0 <= start <= len(samples) - TAPS:
            for k in range(TAPS):
                total += taps[k] * samples[np.uint64(start + k)]
        else:
            for k in range(TAPS):
                total += taps[k] * samples[min(max(start + k, 0), len(samples) - 1)]
        body[i] = total
    previous, once, twice = np.float64(body[0]), 0.0, 0.0
    for i in range(len(body)):
        change = (body[i] - previous + 1e-30) + (pole - 1) * once  # the tiny term keeps slow denormals out of silence
        previous, once, twice = body[i], once + change, pole * twice + change
        body[i] = twice
    return signal


@kernel
def _dot(signal: np.ndarray, first: int, second: int) -> np.float32:
    total = np.float32(0)
    for k in range(STEP):
        total += signal[np.uint64(first + k)] * signal[np.uint64(second + k)]
    return total


@kernel
def find_peaks(
    signal: np.ndarray, wanted: np.ndarray, weights: np.ndarray, lag_bonus: np.ndarray, shortest: int, floor: float
) -> tuple[np.ndarray, np.ndarray]:
    """The lags and scores of the best correlation peaks of each `wanted` frame, both (frames, CANDIDATES).

    At lag τ, the windows τ/2 before and after the frame's centre are correlated and divided by their norms, so every
    lag measures the same instant. A peak's score is its height plus `lag_bonus[τ]`; an empty place has lag 0.
    """
    frames, lags = len(wanted), len(lag_bonus)
    peak_lags, scores = np.zeros((frames, CANDIDATES), np.float32), np.full((frames, CANDIDATES), -9, np.float32)
    reach = lags // 2
    # Overlapping windows share each frame's sums of products and of squares, which are kept in a ring.
    products, squares = np.zeros((SPAN, lags), np.float32), np.zeros((SPAN, 2 * reach + 1), np.float32)
    norms, curve = np.empty(2 * reach + 1, np.float32), np.empty(lags, np.float32)
    ring = np.empty(SPAN, np.float32)
    summed = -SPAN
    for frame in range(frames):
        if not wanted[frame]:
            continue
        for block in range(max(summed, frame - SPAN // 2), frame + SPAN // 2 + 1):
            start, slot = MARGIN + block * STEP, block % SPAN
            for lag in range(shortest - 1, lags):
                products[slot, lag] = _dot(signal, start - lag // 2, start - lag // 2 + lag)
            for shift in range(2 * reach + 1):
                squares[slot, shift] = _dot(signal, start - reach + shift, start - reach + shift)
        summed = frame + SPAN // 2 + 1
        for k in range(SPAN):
            ring[(frame - SPAN // 2 + k) % SPAN] = weights[k]
        for shift in range(2 * reach + 1):
            total = np.float32(floor)
            for slot in range(SPAN):
                total += ring[slot] * squares[slot, shift]
            norms[shift] = np.float32(1) / np.sqrt(total)
        for lag in range(lags):
            total = np.float32(0)
            for slot in range(SPAN):
                total += ring[slot] * products[slot, lag]
            curve[lag] = total
        for lag in range(lags):
            curve[lag] *= norms[np.uint64(reach - lag // 2)] * norms[np.uint64(reach - lag // 2 + lag)]

        for lag in range(shortest, lags - 1):
            before, top, after = curve[lag - 1], curve[lag], curve[lag + 1]
            if (top > 0.1) & (top > before) & (top >= after):
                offset, height = _vertex(before, top, after)
                score, place = height + lag_bonus[lag], CANDIDATES
                while place and scores[frame, place - 1] < score:
                    place -= 1
                    if place + 1 < CANDIDATES:
                        scores[frame, place + 1] = scores[frame, place]
                        peak_lags[frame, place + 1] = peak_lags[frame, place]
                if place < CANDIDATES:
                    scores[frame, place], peak_lags[frame, place] = score, lag + offset
    return peak_lags, scores


@kernel
def _vertex(before: float, top: float, after: float) -> tuple[float, float]:
    """The place and height of a peak from three samples. A parabola would cut sharp peaks short; a cosine does not."""
    cosine = min(max((before + after) / (2 * top), -0.5), 0.999)
    slope = (after - before) / 2
    offset = slope / (2 * top * (1 - cosine))
    offset *= 1 + (1 - cosine) * (1 - 4 * offset * offset) * 0.21  # from the parabola's vertex to the cosine's
    return offset, min(np.sqrt(top * top + slope * slope / (1 - cosine * cosine)), 1.0)


@kernel
def best_paths(log_hz: np.ndarray, scores: np.ndarray, unvoiced: np.ndarray, jump: float, switch: float) -> np.ndarray:
    """The score of the best path through each state, (frames, CANDIDATES + 1); the last state is "unvoiced".

    A path gains the `scores` of its candidates, or `unvoiced`. It pays `jump` per unit of change in `log_hz` and
    `switch` for each change of voicing.
    """
    frames = len(unvoiced)
    through = np.zeros((frames, CANDIDATES + 1), np.float32)
    last, entering = np.empty(CANDIDATES + 1, np.float32), np.empty(CANDIDATES + 1, np.float32)
    jump, switch = np.float32(jump), np.float32(switch)
    for direction in (1, -1):
        last[:] = 0
        for count in range(frames):
            frame = count if direction == 1 else frames - 1 - count
            source = frame - direction if count else frame
            voiced = last[0]
            for i in range(CANDIDATES):
                voiced = max(voiced, last[i])
            best = max(voiced, last[CANDIDATES])  # subtracted, so that the sums stay small
            for j in range(CANDIDATES):
                value = last[CANDIDATES] - switch
                for i in range(CANDIDATES):
                    value = max(value, last[i] - jump * abs(log_hz[frame, j] - log_hz[source, i]))
                entering[j] = value - best
            entering[CANDIDATES] = max(last[CANDIDATES], voiced - switch) - best
            for j in range(CANDIDATES + 1):
                last[j] = entering[j] + (scores[frame, j] if j < CANDIDATES else unvoiced[frame])
                through[frame, j] += last[j] if direction == 1 else entering[j]
    return through
