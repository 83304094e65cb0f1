"""Subtitles and lyrics: SRT, WebVTT, ASS and LRC, as a tier of cues for each speaker."""

import html
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import pysubs2

from tonemodel.errors import file_error
from tonemodel.formats.credits import find_credits, is_credit
from tonemodel.formats.intervals import Interval, tidy
from tonemodel.formats.text import HANZI, numbered_lines, parse_seconds, read_lines, read_text
from tonemodel.formats.textgrid import Tier
from tonemodel.progress import note

SUBTITLE_SUFFIXES = (".srt", ".vtt", ".ass", ".ssa", ".lrc")

_TIME = r"(?:\d+:)?\d+:\d+(?:[.,]\d+)?"
_SPAN = rf"({_TIME})\s*(?:[-–—]+ ?>|→)\s*({_TIME})"
_SRT_TIMING = re.compile(rf"{_SPAN}(?:\s+[A-Za-z]\w*:\S+)*")
_VTT_TIMING = re.compile(rf"{_SPAN}(?:\s.*|(?<=\.\d{{3}})\D.*)?")  # the specification ignores malformed settings
_LIKE_TIMING = re.compile(r".*\d.*-->|\W*\d+:\d+:\d+[.,]\d")
_VTT_BLOCK = re.compile(r"(WEBVTT|NOTE|STYLE|REGION)\b")
_VOICE = re.compile(r"<v(?:\.[^\s<>]*)?\s+([^<>]*)>")
_RUBY = re.compile(r"(?is)<r(?:t|tc|p)(?:[.\s][^<>]*)?>.*?(?=</r(?:t|tc|p|uby)\s*>|<rb\b|\Z)")
_MARKUP = re.compile(r"(?i)</?[a-z][^<>\n]*>|<[\d:.,]+>|\{\\[^{}\n]*\}|[\u200b-\u200f\u202a-\u202e]")
_WORD_TIME = re.compile(rf"<{_TIME}>")
_LRC_TIME = re.compile(r"[\[【]\s*(-?\d+[:：]-?\d+(?:[.,:]\d+){0,2})(?:-\d+)?\s*[\]】]")  # NetEase appends -1
_LRC_TAG = re.compile(r"\[\s*((?:[^\W\d]|#)[\w -]*)[:：](.*)\]")
_SINGER = re.compile(r"(?i)^(?:[(（【]?(?:[男女合][声聲唱]?|[MFD])[)）】]?\s*[:：]|[(（【][男女合][)）】])")


class _Cue(NamedTuple):
    start: float
    end: float
    lines: list[str]
    speaker: str = ""


def read_subtitles(path: Path) -> list[Tier]:
    """The cues without markup, by speaker. The tier of unnamed speakers is "", and an open end is infinite."""
    readers = {".lrc": _lrc_cues, ".ass": _ass_cues, ".ssa": _ass_cues}
    cues = [cue._replace(lines=_plain(cue.lines)) for cue in readers.get(path.suffix.lower(), _srt_cues)(path)]
    speakers: dict[str, list[Interval]] = {}
    for start, end, lines, speaker in _without_translation([cue for cue in cues if cue.lines], path):
        speakers.setdefault(speaker, []).append(Interval(start, end, "\n".join(lines)))
    if not speakers:
        raise file_error(path, "there is no cue with a time and a text in these subtitles")
    return [Tier(speaker, sorted(intervals)) for speaker, intervals in speakers.items()]


def _plain(lines: Iterable[str]) -> list[str]:
    texts = _MARKUP.sub("", _RUBY.sub("", "\n".join(lines))).split("\n")
    return [text for line in texts if (text := " ".join(html.unescape(line).split()))]


def _without_translation(cues: list[_Cue], path: Path) -> list[_Cue]:
    """Bilingual subtitles have a line without hanzi in most cues, or a second cue for it. It is not spoken."""
    translations = [
        [line for line in cue.lines if not HANZI.search(line) and re.search("[A-Za-z]", line)] for cue in cues
    ]
    chinese = {(cue.start, cue.end) for cue in cues if any(map(HANZI.search, cue.lines))}
    bilingual = chinese & {(cue.start, cue.end) for cue, lines in zip(cues, translations, strict=True) if lines}
    if 2 * len(bilingual) <= len(chinese):
        return cues
    note(f"{path}: the subtitles are bilingual, so the lines without hanzi are left out.")
    kept = ([line for line in cue.lines if line not in own] for cue, own in zip(cues, translations, strict=True))
    return [cue._replace(lines=lines) for cue, lines in zip(cues, kept, strict=True) if lines]


def _srt_cues(path: Path) -> Iterator[_Cue]:
    """SRT and WebVTT. pysubs2 would take WebVTT's comments and cue names, and any damaged time, for spoken text."""
    lines = [line.strip() for line in read_lines(path)]
    is_vtt = path.suffix.lower() == ".vtt" or any(line.startswith("WEBVTT") for line in lines[:20])
    lines = list(_without_comments(lines)) if is_vtt else lines
    timings = list(_timings(lines, _VTT_TIMING if is_vtt else _SRT_TIMING, path))
    is_numbered = bool(timings) and next(filter(None, reversed(lines[: timings[0][0]])), "").isdecimal()
    rolls = any(_WORD_TIME.search(line) and "<c>" in line for line in lines)
    shown: list[str] = []
    for (first, start, end), (stop, _, _) in pairwise([*timings, (len(lines), 0, 0)]):
        body = lines[first + 1 : stop]
        body = _without_next_name(body, is_vtt, is_numbered) if stop < len(lines) else body
        if rolls:  # YouTube's automatic captions begin each cue with the last line of the one before
            text = _plain(body)
            body, shown = text[1:] if text[:1] == shown[-1:] else text, text
        voices = {html.unescape(name).strip() for line in body for name in _VOICE.findall(line)}
        parts = [part for line in body for part in re.split(r"(?i)\\N|<br\s*/?>", line)]
        yield _Cue(start, end, parts, voices.pop() if len(voices) == 1 else "")


def _without_comments(lines: Sequence[str]) -> Iterator[str]:
    """WebVTT's lines, with those from a header, NOTE, STYLE or REGION up to the next cue made blank."""
    in_block = in_comment = False
    for before, line, after in zip(["", *lines], lines, [*lines[1:], ""], strict=False):
        if not before:
            in_block = bool(_VTT_BLOCK.match(line))
        plain = unicodedata.normalize("NFKC", line[:200])
        is_timing = "-->" in line and _VTT_TIMING.fullmatch(plain)
        if is_timing or (not in_block and (_VTT_TIMING.match(plain) or _LIKE_TIMING.match(plain))):
            in_block = in_comment = False
        in_comment |= in_block
        yield "" if in_comment and (in_block or "-->" not in after) else line


def _timings(lines: Sequence[str], timing: re.Pattern[str], path: Path) -> Iterator[tuple[int, float, float]]:
    """The index, start and end of each line that begins a cue."""
    for index, line in enumerate(lines):
        line = unicodedata.normalize("NFKC", line)
        if match := timing.fullmatch(line):
            start, end = (tidy(parse_seconds(time, path, index + 1)) for time in match.groups())
            yield index, start, end
        elif _LIKE_TIMING.match(line[:200]):
            raise file_error(path, f"{line[:60]!r} is not like '00:00:01,500 --> 00:00:03,000'", index + 1)


def _without_next_name(body: list[str], is_vtt: bool, is_numbered: bool) -> list[str]:
    """The lines between two times, less the next cue's number or name."""
    last = max((at for at, line in enumerate(body) if line), default=0)
    follows_blank = last > 0 and not body[last - 1]
    is_number = bool(body) and body[last].isdecimal() and (is_numbered or follows_blank)
    return body[:last] if is_number or (is_vtt and follows_blank and last == len(body) - 1) else body


def _ass_cues(path: Path) -> Iterator[_Cue]:
    text = read_text(path)
    try:
        events = pysubs2.SSAFile.from_string(text, "ass").get_text_events()
    except (pysubs2.exceptions.Pysubs2Error, ValueError, LookupError, TypeError) as error:
        raise file_error(path, f"the subtitles are damaged ({error})") from None
    for event in events:
        yield _Cue(event.start / 1000, event.end / 1000, event.plaintext.split("\n"), event.name.strip())


def _lrc_cues(path: Path) -> Iterator[_Cue]:
    """A line lasts until the next time, which may have no text. A line with several times is repeated."""
    timed: list[tuple[float, str]] = []
    offset = 0.0
    for number, line in numbered_lines(path):
        stamps = []
        while match := _LRC_TIME.match(line):
            stamps.append(match[1])
            line = line[match.end() :].lstrip()
        if (tag := _LRC_TAG.fullmatch(line)) and tag[1].strip().lower() == "offset":
            offset = parse_seconds(tag[2].strip() or "0", path, number) / 1000  # a positive one makes lines earlier
        text = "" if tag or line.startswith('{"') else " ".join(_plain([_LRC_TIME.sub("", line)]))  # NetEase adds JSON
        for stamp in stamps:  # some players write hundredths after a colon
            start = 0.0 if "-" in stamp else parse_seconds(re.sub(r"^(\d+:\d+):(\d+)$", r"\1.\2", stamp), path, number)
            timed.append((start, text))
        if text and not stamps and (re.search(r"\d:\d", text) or (timed and not is_credit(text))):
            raise file_error(path, f"{line[:60]!r} does not begin with a time such as [01:02.50]", number)
    if credits := find_credits([text for _, text in timed if text]):
        note(f"{path}: credits are left out: {len(credits)}, such as {min(credits)[:40]!r}.")
    texts: dict[float, list[str]] = {}
    for start, text in timed:
        texts.setdefault(start, []).append("" if text in credits else html.escape(_SINGER.sub("", text)))
    for start, end in pairwise([*sorted(texts), math.inf]):
        yield _Cue(tidy(max(start - offset, 0.0)), tidy(end - offset), texts[start])
