"""Short audio excerpts inside an HTML page."""

import base64
import io
from dataclasses import replace

import soundfile

from tonemodel.clock import SAMPLE_RATE
from tonemodel.errors import TonemodelError
from tonemodel.formats.audio import AudioSource, read_audio

LONGEST_SECONDS = 5.0


def excerpt_address(source: AudioSource, start: float, end: float, longest: float = LONGEST_SECONDS) -> str | None:
    """A `data:` address with this part of the audio as 16-bit FLAC. None if it is too long or cannot be read."""
    first, last = source.start + max(start, 0), min(source.start + end, source.end or float("inf"))
    if last - first > longest:
        return None
    try:
        samples = read_audio(replace(source, start=first, end=last))
    except TonemodelError:
        return None
    buffer = io.BytesIO()
    soundfile.write(buffer, samples * (0.9 / max(float(abs(samples).max()), 0.01)), SAMPLE_RATE, format="FLAC")
    return f"data:audio/flac;base64,{base64.b64encode(buffer.getvalue()).decode()}"
