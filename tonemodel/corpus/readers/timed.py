"""The utterances of a recording that has a transcript with times: a TextGrid, an ELAN file or subtitles."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from tonemodel.corpus.readers.listing import stretch_id
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.spoken_tones import with_sandhi
from tonemodel.corpus.tiers import Tiers, is_speech, named_tiers, unnamed_tiers
from tonemodel.errors import TonemodelError
from tonemodel.formats.audio import AudioSource
from tonemodel.formats.elan import read_elan
from tonemodel.formats.media import open_media
from tonemodel.formats.subtitles import SUBTITLE_SUFFIXES, read_subtitles
from tonemodel.formats.text import tidy_lines
from tonemodel.formats.textgrid import Tier, read_textgrid
from tonemodel.languages.mandarin.pronunciation import Pronouncer

TIMED_SUFFIXES = (".textgrid", ".eaf", *SUBTITLE_SUFFIXES)

_ANONYMOUS_TIER = re.compile(
    r"(?i)|(sentence|utterance|phrase|text|transcript|transcription|word)s?|default|句子|文本|汉字|hanzi|\d+"
)


def timed_utterances(whole: Utterance, path: Path, elan_tiers: Sequence[str] = ()) -> list[Utterance]:
    """An utterance for each speaker of an alignment, or for each interval of a transcript."""
    suffix = path.suffix.lower()
    if suffix == ".textgrid":
        return _from_textgrid(whole, [tier for tier in read_textgrid(path) if tier.name.lower() != "notes"])
    if suffix != ".eaf":
        return _from_transcript(whole, _within_audio(read_subtitles(path), whole.audio.path))
    tiers = read_elan(path, elan_tiers)
    aligned = unnamed_tiers(tiers)
    return _from_alignment(whole, aligned) if aligned else _from_transcript(whole, tiers)


def _from_textgrid(whole: Utterance, tiers: list[Tier]) -> list[Utterance]:
    aligned = named_tiers(tiers)
    if not any(labels.to_syllables() for labels in aligned.values()):
        aligned = unnamed_tiers(tiers) or aligned
    if aligned:
        return _from_alignment(whole, aligned, _is_stereo(whole, len(aligned)))
    if {tier.name for tier in tiers if any(is_speech(label) for _, _, label in tier.intervals)} == {"Mary"}:
        tiers = [Tier("", tier.intervals) for tier in tiers if tier.name == "Mary"]  # Praat's name for a new tier
    return _from_transcript(whole, tiers, _is_stereo(whole, len(tiers)))


def _from_alignment(whole: Utterance, speakers: Mapping[str, Tiers], stereo: bool = False) -> list[Utterance]:
    several = len(speakers) > 1
    return [
        replace(
            whole,
            id=f"{whole.id}-{speaker}" if several and speaker else whole.id,
            audio=replace(whole.audio, channel=_channel(index, len(speakers)) if stereo else None),
            speaker=speaker or whole.speaker,
            text=labels.text() or None,
            words=with_sandhi(labels.to_words(), Pronouncer()) if labels.has_dictionary_tones else labels.to_words(),
            recording=whole.id if several else None,
            unread=labels.unread() if labels.to_syllables() else (),  # words alone are a transcript
        )
        for index, (speaker, labels) in enumerate(speakers.items())
    ]


def _from_transcript(whole: Utterance, tiers: Sequence[Tier], stereo: bool = False) -> list[Utterance]:
    sentences = [
        (tier.name, _channel(index, len(tiers)) if stereo else None, interval)
        for index, tier in enumerate(tiers)
        for interval in tier.intervals
        if is_speech(interval.label)
    ]
    return [
        replace(
            whole,
            id=stretch_id(whole.id, start) if len(sentences) > 1 else whole.id,
            audio=AudioSource(whole.audio.path, max(start, 0.0), None if end == math.inf else end, channel),
            speaker=whole.speaker if _ANONYMOUS_TIER.fullmatch(name) else name,
            text=tidy_lines(label),
            recording=whole.id,
        )
        for name, channel, (start, end, label) in sentences
    ] or [whole]


def _is_stereo(whole: Utterance, speakers: int) -> bool:
    if speakers > 1:
        with suppress(TonemodelError), open_media(whole.audio.path) as track:
            return track.channels == 2
    return False


def _channel(index: int, speakers: int) -> int:
    """As in the Montreal Forced Aligner, the first half of the speakers has the first channel."""
    return int(2 * index >= speakers)


def _within_audio(tiers: list[Tier], audio: Path) -> list[Tier]:
    """Open the end of any cue that stays on the screen after the audio has ended."""
    seconds = math.inf  # unreadable audio is reported when its features are needed
    with suppress(TonemodelError), open_media(audio) as track:
        seconds = track.seconds()
    return [
        Tier(name, [cue._replace(end=math.inf) if cue.start < seconds < cue.end else cue for cue in cues])
        for name, cues in tiers
    ]
