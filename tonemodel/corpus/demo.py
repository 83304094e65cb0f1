"""The built-in synthetic corpus. It shows that things run; scores on it say nothing about real speech."""

import hashlib
import io
import zlib
from itertools import pairwise
from pathlib import Path

import numpy as np
import soundfile

from tonemodel.clock import SAMPLE_RATE
from tonemodel.corpus.records import Utterance, Word
from tonemodel.corpus.synthesis import Voice, compose, render
from tonemodel.errors import require
from tonemodel.files import atomic
from tonemodel.formats.audio import AudioSource

_VERSION = 1  # increase it when `render` changes, so that cached audio is regenerated


def demo_corpus(cache: Path, *, utterances: int = 150, speakers: int = 10, seed: int = 0) -> list[Utterance]:
    """Aligned synthetic utterances of 2 to 3 s by men and women. Dev and test each get a fifth of the speakers.

    The audio is written under `cache` when it is first needed, and reused afterwards.
    """
    for name, value, least in (("speakers", speakers, 3), ("utterances", utterances, speakers), ("seed", seed, 0)):
        require(type(value) is int and value >= least, f"data.{name} must be a whole number of at least {least}")
    held_out = max(1, speakers // 5)
    splits = ["train"] * (speakers - 2 * held_out) + ["dev"] * held_out + ["test"] * held_out
    corpus = []
    for index, split in enumerate(splits):
        random = np.random.default_rng([seed, index])
        female = index % 2 == 1
        speaker, voice = f"{'female' if female else 'male'}{index // 2 + 1:02}", _voice(female, random)
        for number in range(1, len(range(index, utterances, speakers)) + 1):
            take = int(random.integers(1 << 31))
            words = compose(voice, take, random.uniform(2.0, 2.7))
            key = hashlib.sha256(repr((_VERSION, voice, take, words)).encode()).hexdigest()[:12]
            identifier = f"synthetic_{speaker}_{number:03}"
            path = cache / "demo" / f"{identifier}_{key}.wav"
            if not (path.exists() and _receipt(path).exists()):
                _write_wav(path, render(words, voice, take)[0])
            corpus.append(Utterance(identifier, AudioSource(path), speaker, _text(words), split=split, words=words))
    return corpus


def _voice(female: bool, random: np.random.Generator) -> Voice:
    return Voice(
        pitch=random.uniform(185, 240) if female else random.uniform(105, 145),
        semitones=random.uniform(8, 11),
        formant_scale=random.uniform(1.1, 1.2) if female else random.uniform(0.95, 1.05),
        tempo=random.uniform(0.9, 1.1),
    )


def _text(words: tuple[Word, ...]) -> str:
    """Pinyin with a space between words and a comma at each pause."""
    spaced = (word.text + (", " if following.start > word.end else " ") for word, following in pairwise(words))
    return "".join(spaced) + words[-1].text


def _write_wav(path: Path, samples: np.ndarray) -> None:
    wav = io.BytesIO()
    soundfile.write(wav, samples, SAMPLE_RATE, format="WAV", subtype="PCM_16")
    with atomic(path, durable=False) as temporary:
        temporary.write_bytes(wav.getvalue())
    _receipt(path).touch()


def _receipt(path: Path) -> Path:
    """An empty file named after the audio's checksum. It stands apart, since checkpoints know the audio's bytes."""
    return path.with_suffix(f".{zlib.crc32(path.read_bytes()):08x}")
