"""The checker that an app loads once and then calls for each recording."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from tonemodel.alignment.base import words_to_align
from tonemodel.api.keywords import plain_value
from tonemodel.clock import SAMPLE_RATE
from tonemodel.config.checks import checked
from tonemodel.config.records import CheckConfig
from tonemodel.config.verbs import defaults
from tonemodel.errors import TonemodelError, check_choice, existing, require
from tonemodel.formats.audio import AudioSource, read_audio
from tonemodel.formats.lexicon import read_dictionary
from tonemodel.formats.text import text_encoding
from tonemodel.inference.aligner import aligner_for
from tonemodel.inference.predictor import given_recording
from tonemodel.languages.registry import language_of
from tonemodel.pipelines.check import load_checker
from tonemodel.progress import collected_notes, note
from tonemodel.reports.feedback import Feedback, feedback

_KEYS = (
    *("false_alarms", "reference", "checkpoint", "merge", "word_checkpoint", "aligner"),
    *("dictionary", "accent", "encoding", "device", "allow_code"),
)


class Checker:
    """Checks the tones of recordings against their text. Create one with `Checker.load()`.

    It prints nothing and changes no global state, and several threads may use it at once.
    """

    def __init__(self, config: CheckConfig) -> None:
        with collected_notes() as self.notes, text_encoding(config.encoding):
            self._checker = load_checker(config)
            dictionary = read_dictionary(existing(config.dictionary, "dictionary")) if config.dictionary else None
        inventory = self._checker.members[0].inventory
        self._pronouncer = language_of(inventory, dictionary, config.accent)
        self._aligner = aligner_for(config.aligner, inventory).backend if config.aligner else None
        if self._aligner:
            self._aligner.recipe.to(config.device)

    @classmethod
    def load(cls, **settings: Any) -> Self:
        """Load the models. What the command would remark on the settings is in `notes`.

        Args:
            settings: `false_alarms`, `reference`, `checkpoint`, `merge`, `word_checkpoint`, `aligner`, `dictionary`,
                `accent`, `encoding`, `device` and `allow_code`, as in `tonemodel check --help`.
        """
        for key in settings:
            check_choice("setting", key, _KEYS)
        return cls(checked(CheckConfig, defaults("check") | plain_value("settings", settings)))

    def check(
        self,
        audio: ArrayLike | bytes | str | Path,
        text: str,
        sample_rate: int = SAMPLE_RATE,
        channel: int | None = None,
    ) -> Feedback:
        """The verdict on each syllable of the text, with its times and contours. Bad input raises `TonemodelError`.

        Args:
            audio: An audio file or its bytes, or an array or tensor: (samples,) or (samples, channels).
            text: What should have been said, in hanzi, pinyin or zhuyin.
            sample_rate: The rate of an array or tensor, in Hz. A file has its own.
            channel: The channel to read, counted from 0. By default the channels are mixed down.

        >>> import numpy as np
        >>> samples = np.random.default_rng(0).normal(0, 0.1, 16000)  # in place of a second of speech
        >>> [one.hanzi for one in Checker.load().check(samples, text="你好")]
        ['你', '好']
        """
        require(
            isinstance(text, str) and text.strip(), f"text must be what was read, such as '你好', not {text!r:.60}."
        )
        with collected_notes() as notes:
            self._pronouncer.warn_of_other_language([text])
            samples, words = _samples(audio, sample_rate, channel), words_to_align(text, None, self._pronouncer)
            found = feedback(self._checker.check_samples(samples, words, self._aligner))
        return replace(found, notes=notes + found.notes)


def _samples(audio: Any, sample_rate: int, channel: int | None) -> np.ndarray:
    if not isinstance(audio, bytes | bytearray | memoryview):
        recording = given_recording(audio, sample_rate, channel)
        return read_audio(recording) if isinstance(recording, AudioSource) else recording
    with TemporaryDirectory() as folder, collected_notes() as notes:
        (path := Path(folder, "audio")).write_bytes(audio)
        try:
            samples = _samples(path, sample_rate, channel)
        except TonemodelError as error:
            advice = "Bytes must be a whole audio file; for bare samples, pass numpy.frombuffer(data, 'int16')."
            raise TonemodelError(f"{str(error).removeprefix(f'{path}: ').rstrip('.')}. {advice}") from None
    for message in notes:
        note(message.replace(str(path), "The file"))
    return samples
