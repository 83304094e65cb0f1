"""The core records: an utterance has audio and text and, once aligned, timed words and syllables."""

from dataclasses import dataclass, field

from tonemodel.formats.audio import AudioSource
from tonemodel.formats.intervals import Interval

SPLITS = ("train", "dev", "test")
MIN_SPEAKERS = 3  # to hold some out, so that at least two are left for training
UNKNOWN = ("",)  # `persons` where nothing tells people apart


@dataclass(frozen=True, slots=True)
class Phone:
    """A timed part of a syllable, labelled with one of the aligner's units."""

    label: str
    start: float
    end: float


@dataclass(frozen=True, slots=True)
class Syllable:
    """A spoken syllable. Times are seconds from the start of its utterance."""

    base: str  # toneless pinyin, with v for ü: "hao", "lv", "zher"
    tone: int  # as spoken, from 1
    start: float
    end: float
    phones: tuple[Phone, ...] = ()

    @property
    def pinyin(self) -> str:
        return f"{self.base}{self.tone}"


@dataclass(frozen=True, slots=True)
class Word:
    """One or more syllables. `text` is the word as the transcript wrote it."""

    text: str
    syllables: tuple[Syllable, ...]

    @property
    def start(self) -> float:
        return self.syllables[0].start

    @property
    def end(self) -> float:
        return self.syllables[-1].end

    @property
    def characters(self) -> list[str]:
        """Each syllable's character, or empty strings if the text does not have one for each."""
        is_number = self.text[1:] and any(map(str.isdigit, self.text))  # the 0 of 20 is not its shi2
        return [""] * len(self.syllables) if is_number or len(self.text) != len(self.syllables) else list(self.text)


@dataclass(frozen=True, slots=True)
class Utterance:
    """A recording, or a segment of one, by one speaker."""

    id: str
    audio: AudioSource
    speaker: str
    text: str | None = None  # hanzi, pinyin or zhuyin
    pinyin: str | None = None  # the corpus's own pinyin for hanzi text; it overrides our pronunciation
    split: str | None = None  # one of SPLITS, or None where the corpus has none
    words: tuple[Word, ...] = ()  # empty until the utterance is aligned
    recording: str | None = None  # the id of the recording that this is a segment of; None for a whole recording
    side: tuple[str, str] | None = None  # the recording's file and channel in a CTM, from Kaldi's reco2file_and_channel
    # Where `speaker` is only our guess: the person behind it, or the candidates if the folders can be read in two ways.
    persons: tuple[str, ...] = field(default=(), compare=False)
    unread: tuple[Interval, ...] = field(default=(), compare=False)  # its alignment's labels that gave no syllable

    @property
    def person(self) -> str:
        """The key by which a corpus is split. One person may be several speakers, such as `day1/anna`, `day2/anna`."""
        return self.persons[0] if self.persons else self.speaker

    @property
    def voice(self) -> tuple[str, int | None]:
        """The key by which normalisation and adaptation group utterances: the speaker and any simulated handset."""
        return self.speaker, self.audio.call.handset if self.audio.call else None

    @property
    def syllables(self) -> list[Syllable]:
        return [syllable for word in self.words for syllable in word.syllables]
