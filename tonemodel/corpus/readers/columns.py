"""Which column of a table has which role, and whether one that is left over may hold the times or the speaker."""

import difflib
import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from pathlib import Path
from typing import Self

from tonemodel.errors import TonemodelError, check_choice, file_error, require, suggestion
from tonemodel.formats.tables import Row, heading
from tonemodel.formats.text import parse_seconds
from tonemodel.progress import note

_UNITS = "", *"s sec secs second seconds 秒 ms msec millis milliseconds 毫秒 ss.msec hh:mm:ss hh:mm:ss.ms mm:ss".split()
_EMPTY = "", "NA", "N/A", "NaN", "nan", "None", "null", "NULL"  # how R, pandas and databases write an empty cell


def _joined(*parts: str) -> tuple[str, ...]:
    """Every name made of one word of each part. `-` is no word."""
    return tuple(map("".join, product(*([heading(word) for word in part.split()] for part in parts))))


def _timed(words: str) -> tuple[str, ...]:
    return _joined("- segment seg utterance utt", words, "- time timestamp 时间 時間 时刻", " ".join(("-", *_UNITS)))


_NAMES = {  # in order of preference
    "audio": (
        *_joined("audio", "- path file filepath filename"),
        *_joined("path wav file filename filepath wavpath wavfile wavfilename soundfile"),
        *_joined("音频 音頻 音檔 录音 錄音 文件 檔案 路径", "- 文件 文件名 名 路径"),
    ),
    "text": _joined("text sentence transcript transcription txt 文本 转写 转写文本 转录 句子 文字 汉字 漢字"),
    "pinyin": ("pinyin", "拼音"),
    "id": _joined("id utterance_id utt_id"),
    "speaker": (
        *_joined("speaker spk spkr talker participant subject subj informant", "- id name code no number"),
        *_joined("client_id"),
        *_joined("说话人 說話人 说话者 說話者 发音人 發音人 朗读者 被试 受试者 受試者 参与者", "- id 编号 編號 姓名"),
    ),
    "split": _joined("split 划分"),
    "start": (*_timed("start begin 开始 開始 起始 起点"), *_joined("tmin xmin tstart")),
    "end": (*_timed("end stop finish 结束 結束 终止 終止 截止 终点"), *_joined("tmax xmax tend")),
    "duration": _timed("duration dur 时长 時長 持续 持續"),
}
_TOOLKIT_NAMES = {"audio": ("source",), "text": ("target",), "id": ("key", "utt")}  # elsewhere they mean other things
_TIMES = "start", "end", "duration"
_ONSET, _OFFSET = frozenset(_timed("onset from")), frozenset(_timed("offset to"))

_TIME_NAME = re.compile(
    r"start|begin|onset|offset|stop|^end|end(time|s|ms|sec|sample|frame)?$|^t[01]$|[起止束]|(?<!原)始|(?<!最)[终終]"
)
_NO_TIME_NAME = re.compile(  # what else is commonly measured
    r"f0|pitch|hz|db$|snr|mos$|conf|prob|date|year|tone|trend|^f[1-5]|formant|rms|peak|energy|intensity|jitter|shimmer"
    r"|^[cw]er$|accura|fluen|score|stars|[hw]eight|日期|音高|基频|共振峰|[得评]分"
)
_SPEAKER_NAME = re.compile(
    r"speaker|spk|talker|subj(?!ective)|particip|person|user|client|reader|(?<!f)actor|student|learner|child|patient|^who$|^pid$|^voice$"
    r"|[话話音读讀][人者员員]|[被受][试試]|姓名|学[生号]|學[生號]|用户"
)
_TRAIT_NAME = re.compile(  # what is commonly noted about a speaker, a text or a recording
    r"age$|gender|sex|accent|dialect|native|lang|locale|variant|region|country|city|l1|level|proficien|group|count|num"
    r"|tone|syllable|word|initial|final|vowel|onset|rime|rhyme|phone|gloss|transl|text|sentence|prompt|item|stimul"
    r"|emotion|style|label|class|categor|type|cond|task|session|day|date|block|trial|rep|take|list|set$|fold|domain|topic"
    r"|source|corpus|genre|licen|format|codec|rate|channel|device|mic|nois|quality|score|rating|vote|correct|valid|status"
    r"|check|annotator|transcriber|note|comment|remark|segment|len$|length"
    r"|hsk|difficult|speed|lesson|chapter|^unit|^pos$|^stop$|province|environment|scene|room|难度|语速|省份|场景|环境|课"
    r"|性别|性別|年龄|年齡|口音|方言|母语|语言|地区|籍贯|水平|[声聲][调調母]|韵母|音节|词|情[感绪]|类|组|条件|任务|日期|来源|设备|评分|备注|備註"
)
_CODE = re.compile(r"\D{1,12}\d+|[\da-f-]{16,}")  # P01, or a hash
_RANGE = re.compile(r"\s*(?:-+>?|[–~～至])\s*")


@dataclass(frozen=True)
class Columns:
    """The headings that each role is read from. Of several, a row uses the first that it has."""

    headings: dict[str, list[str]]
    settled: frozenset[str]  # the roles that the user has set

    @classmethod
    def of(cls, rows: Sequence[Row], place: str, chosen: Mapping[str, str], is_json: bool = False) -> Self:
        """Take the columns that the user has `chosen`, and the others by their usual names."""
        present = list(dict.fromkeys(name for row in rows for name in row.cells))
        free = {name: heading(name) for name in present if heading(name) not in map(heading, chosen.values())}
        headings = {}
        for role, usual in names(chosen, is_json).items():
            pool = {name: heading(name) for name in present} if role in chosen else free
            headings[role] = sorted((n for n in pool if pool[n] in usual), key=lambda n: usual.index(pool[n]))
            if role in _TIMES and role not in chosen:  # a column `stop` may hold consonants
                headings[role] = [name for name in headings[role] if not _are_words(rows, name)]
            if rows and usual and role in chosen and not headings[role]:
                cause = f"there is no column '{chosen[role]}' for data.columns.{role}."
                raise file_error(place, f"{cause} {suggestion(chosen[role], present)}")
        # An offset is the end beside an onset, and else the start. An onset alone may be a consonant's or a vowel's.
        onset, offset = ([n for n in free if free[n] in kind and _are_times(rows, n)] for kind in (_ONSET, _OFFSET))
        if onset and not headings["start"]:
            guessed = {"start": onset, "end": offset} if offset or headings["end"] or headings["duration"] else {}
        else:
            guessed = {"start": offset} if is_json or not headings["start"] else {}
        for role in guessed.keys() - chosen.keys():
            headings[role] += guessed[role]
        return cls(headings, frozenset(chosen))

    def column(self, row: Row, role: str) -> str | None:
        return next((name for name in self.headings[role] if name in row.cells), None)

    def cell(self, row: Row, role: str) -> str:
        text = row.cells.get(self.column(row, role) or "", "")
        return "" if text in _EMPTY and role in ("speaker", "split", *_TIMES) else text

    def seconds(self, row: Row, role: str, table: Path) -> float | None:
        """The time in a cell, in the unit that the cell or else its heading names. None if the cell is empty."""
        text = self.cell(row, role)
        return _seconds(text, self.column(row, role) or "", table, row.line) if text else None

    def check_unused(self, rows: Sequence[Row], place: str) -> None:
        """Refuse a table that lacks the times or the speaker, if a column that has no role may hold them."""
        rows = [row for row in rows if self.cell(row, "audio") and not row.problem]
        used = {name for own in self.headings.values() for name in own}
        unused = [name for name in dict.fromkeys(name for row in rows for name in row.cells) if name not in used]
        unused = [name for name in unused if _values(rows, name)]
        filled = {role for role in _NAMES if any(self.cell(row, role) for row in rows)}
        lacking = _NAMES.keys() - filled - self.settled
        files = defaultdict(list)
        for row in rows:
            files[self.cell(row, "audio")].append(row)
        repeated = [own for own in files.values() if len(own) > 1]

        def refuse(role: str, cause: str, name: str = "NAME") -> TonemodelError:
            setting = f"data.columns.{role}"
            named = f"{setting}={name}" if name.isidentifier() else f'"{setting}={name}"'
            return file_error(place, f"{cause}. Set {named} to read it, or {setting}=none if there is no such column.")

        if "start" in lacking or ("start" in filled and lacking >= {"end", "duration"}):
            role = "start" if "start" in lacking else "end"
            times = [name for name in unused if _are_times(rows, name) and not _NO_TIME_NAME.search(heading(name))]
            firsts = [first for first, second in pairwise(times) if _are_spans(rows, first, second)]
            for name in times:
                is_flag = not repeated and set(_values(rows, name)) == {"0", "1"}
                if name in firsts or (not is_flag and self._may_be_time(name, repeated)):
                    raise refuse(role, f"the column '{name}' is not read, but may hold the times of segments", name)
            if role == "start" and "end" in filled:
                raise refuse(role, "the rows have an end, but no column gives their start")
            if role == "start" and any(len({self.cell(row, "duration") for row in own}) > 1 for own in repeated):
                raise refuse(role, "one recording has rows of several durations, but no column gives their start")
            if role == "end" and any(len({self.cell(row, "start") for row in own}) > 1 for own in repeated):
                raise refuse(role, "one recording has several starts, but no column gives their end")
        if "speaker" in lacking:
            for name in [*unused, *self.headings["id"]]:
                if self._may_be_speaker(name, rows):
                    raise refuse("speaker", f"the column '{name}' may hold the speaker", name)
        for role in sorted(lacking - {"speaker"}):
            for misspelt in difflib.get_close_matches(role, map(heading, unused), 1, 0.75):
                note(f"{place}: the column '{misspelt}' is not read. Did you mean '{role}'?")

    def _may_be_time(self, name: str, repeated: list[list[Row]]) -> bool:
        """By its name, or because it differs between rows of one recording that say different things."""
        if _TIME_NAME.search(heading(name)) or difflib.get_close_matches(heading(name), ["start", "begin"], 1, 0.8):
            return True
        varying = [own for own in repeated if len(set(_values(own, name))) > 1]
        has_texts = any(len({(self.cell(row, "text"), self.cell(row, "pinyin")) for row in own}) > 1 for own in varying)
        is_exact = any(re.search(r"[.,:]", value) for own in varying for value in _values(own, name))
        return has_texts or (is_exact and not _TRAIT_NAME.search(heading(name)))

    def _may_be_speaker(self, name: str, rows: Sequence[Row]) -> bool:
        """By its name, or because names or codes recur in it that neither the text nor the folder accounts for."""
        key, values = heading(name), _values(rows, name)
        if _TRAIT_NAME.search(key.removesuffix("number").removesuffix("num")):
            return False
        if any(re.fullmatch(r"-?\d+[.,]\d*[1-9]", value) for value in values):  # a measurement
            return False
        if _SPEAKER_NAME.search(key) or difflib.get_close_matches(key, ["speaker"], 1, 0.8):
            return True
        distinct, rows = set(values), [row for row in rows if row.cells.get(name, "") not in _EMPTY]
        if not 1 < len(distinct) <= 0.75 * len(values):
            return False
        pairs = {(row.cells[name], self.cell(row, "audio"), self.cell(row, "text")) for row in rows}
        files, texts = {audio for _, audio, _ in pairs}, {text for *_, text in pairs}
        if name in self.headings["id"]:
            return len(files) > len(distinct)
        if len({(value, text) for value, _, text in pairs}) == len(texts) < len(files):
            return False
        if all(value in re.split(r"[/\\]", audio)[:-1] for value, audio, _ in pairs):
            return False
        if all(map(_CODE.fullmatch, distinct)) and not _are_times(rows, name):
            return True
        if all(map(str.isdecimal, distinct)):
            return bool(re.search(r"id$|^no$|code|[号號]", key))
        return (len(distinct) > 2 or key in ("name", "名字")) and not _are_times(rows, name)


def chosen_columns(columns: object) -> dict[str, str]:
    """The entries of `data.columns` that are set."""
    if not isinstance(columns, Mapping | None):
        raise TonemodelError("data.columns takes a column for each role, as in data.columns.speaker=Subject")
    for role in columns or {}:
        check_choice("role in data.columns", role, _NAMES)
    chosen = {role: str(name) for role, name in (columns or {}).items() if name is not None}
    require(heading(chosen.get("audio", "")) != "none", "data.columns.audio cannot be none.")
    return chosen


def names(chosen: Mapping[str, str], is_json: bool = False) -> dict[str, tuple[str, ...]]:
    """The names under which each role is looked for."""
    usual = {role: own + (_TOOLKIT_NAMES.get(role, ()) if is_json else ()) for role, own in _NAMES.items()}
    return usual | {role: () if heading(name) == "none" else (heading(name),) for role, name in chosen.items()}


def _values(rows: Sequence[Row], name: str) -> list[str]:
    return [value for row in rows if (value := row.cells.get(name, "")) not in _EMPTY]


def _are_words(rows: Sequence[Row], name: str) -> bool:
    """Whether a column is filled, and only with letters."""
    values = _values(rows, name)
    return bool(values) and all(map(str.isalpha, values))


def _are_times(rows: Sequence[Row], name: str) -> bool:
    """Whether most of a column's first values are times, or ranges of times."""

    def is_time(value: str) -> bool:
        try:
            return len([_seconds(part, "ms", Path(), 0) for part in _RANGE.split(value)]) <= 2
        except TonemodelError:
            return False

    values = _values(rows, name)[:100]
    return 2 * sum(map(is_time, values)) >= len(values) > 0


def _are_spans(rows: Sequence[Row], first: str, second: str) -> bool:
    """Whether two columns of unknown meaning have fractions or clock times, the smaller one first in every row."""
    cells = [(row.cells.get(first, ""), row.cells.get(second, "")) for row in rows[:100]]
    cells = [pair for pair in cells if not set(pair) & set(_EMPTY)]
    if any(_TRAIT_NAME.search(heading(name)) for name in (first, second)):
        return False
    try:
        is_ordered = all(0 <= _seconds(a, "", Path(), 0) < _seconds(b, "", Path(), 0) for a, b in cells)
    except TonemodelError:
        return False
    return is_ordered and any(re.search("[.,:]", a + b) for a, b in cells)


def _seconds(text: str, column: str, table: Path, line: int) -> float:
    text = unicodedata.normalize("NFKC", text)
    if not (match := re.fullmatch(r"(-?[\d.,]+(?:[eE][-+]?\d+)?) ?(m?s|m?sec|毫?秒)?", text)):
        return parse_seconds(text, table, line)  # a clock time, or an error
    number, unit = match[1], match[2] or heading(column)
    if re.search(r"(?<!ss)ms(ec)?$|millis|毫秒", unit):
        number = number.replace(",", "") if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+(\.\d+)?", number) else number
        try:
            seconds = float(number.replace(",", ".")) / 1000
        except ValueError:
            seconds = math.inf
        return seconds if seconds < 1e7 else parse_seconds(f"{number} ms", table, line)
    in_minutes = not match[2] and re.search(r"(?i)[(\[]min\b|minutes|分钟|分鐘", column)
    return parse_seconds(number, table, line) * (60 if in_minutes else 1)
