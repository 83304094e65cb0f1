"""The result files and folders of Whisper, whisper.cpp, WeNet and FunASR, as N-best candidates."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from tonemodel.errors import TonemodelError, file_error, require
from tonemodel.formats.json_lines import json_items
from tonemodel.formats.kaldi import read_keyed_lines
from tonemodel.formats.nbest import Candidate, parse_score, read_candidates
from tonemodel.formats.text import as_text, read_bytes

_JSON_NAME = re.compile(r"(?i)(.+)\.jsonl?(\.gz)?")
_RANK_FOLDER = re.compile(r"\d+best_recog")
_KEYS, _TEXTS = ("key", "utterance", "utt"), ("text", "sentence", "txt", "value")
_RANDOM_KEYS = (
    "FunASR has replaced the names by rand_key_…, as it does with a vad_model or with samples in memory. To keep them, "
    "give it a wav.scp, and either leave out vad_model or save the list that generate() returns as JSON."
)


def result_files(folder: Path) -> list[Path]:
    """The first that a folder has of: `Nbest_recog/text`, JSON files, and files named `text`.

    They are sorted by path, with 2 before 10, which is their rank where they have no scores.
    """
    files = [file for file in folder.rglob("*") if file.is_file() and not file.name.startswith(".")]
    texts = [file for file in files if file.name == "text"]
    found = (
        [file for file in texts if _RANK_FOLDER.fullmatch(file.parent.name)]
        or [file for file in files if _JSON_NAME.fullmatch(file.name)]
        or texts
    )
    return sorted(found, key=lambda file: re.sub(r"\d+", lambda digits: digits[0].zfill(20), file.as_posix()))


def read_results(path: Path) -> list[Candidate]:
    """The hypotheses in one file. Where it names no utterance, as Whisper's do not, they take the file's path."""
    data, name = read_bytes(path), _JSON_NAME.fullmatch(path.name)
    # whisper.cpp writes UTF-8, but its tokens and segments may each hold a part of a character.
    is_whisper_cpp = re.match(rb'\{\r?\n\t"systeminfo"', data)
    text = (data.decode("utf-8", "surrogateescape") if is_whisper_cpp else as_text(data, path)).strip()
    if re.search(r"\brand_key_\w{13}", text):
        raise file_error(path, _RANDOM_KEYS)
    if _RANK_FOLDER.fullmatch(path.parent.name):
        return list(_one_rank(path))
    if not (name or re.match(r"\{|\[\s*[{\[]", text)):
        return read_candidates(path)
    if not text:
        raise file_error(path, "the file is empty")
    records = json_items(text, path)
    try:
        return list(_candidates(records, (path.parent / (name[1] if name else path.stem)).as_posix()))
    except TonemodelError as error:
        raise file_error(path, str(error)) from None


def _one_rank(path: Path) -> Iterator[Candidate]:
    """FunASR's and ESPnet's `text`, with the `score` beside it if there is one. A score may be a printed tensor."""
    file = path.with_name("score")
    scores = {
        key: parse_score(re.sub(r"^tensor\(\[?([^,\])]*).*", r"\1", cell), file, line)
        for key, (line, cell) in (read_keyed_lines(file) if file.is_file() else {}).items()
    }
    for key, (_, text) in read_keyed_lines(path).items():
        yield Candidate(key, text, scores.get(key))


def _candidates(records: Sequence[Any], unnamed: str) -> Iterator[Candidate]:
    records = _objects(records)
    if all("start" in record and "segments" not in record and _first(record, _KEYS) is None for record in records):
        records = [{"segments": records}]  # faster-whisper returns just the segments, and none for silence
    stretches: dict[str, list[list[Candidate]]] = {}
    for record in records:
        key = unnamed if (own := _first(record, _KEYS)) is None else str(own)
        require(record.get("status") != "failed", f"the recogniser failed: {str(record.get('message'))[:80]}")
        if record.get("type") in ("server_ready", "partial_result", "speech_end"):  # WeNet's servers
            is_next = record["type"] == "server_ready" and key in stretches
            require(not is_next, "these are the replies for several recordings. Save each under its recording's name.")
            stretches.setdefault(key, [])
        elif record.get("type") == "final_result" and "nbest" in record:
            stretches.setdefault(key, []).append(_nbest(key, record["nbest"]))
        elif "nbest" in record:
            yield from _nbest(key, record["nbest"])
        elif isinstance(record.get("transcription"), list):
            yield Candidate(key, _text(*_objects(record["transcription"])))
        elif "segments" in record:
            segments = _objects(record["segments"])
            text = _text(*segments) if segments or "text" not in record else _text(record)
            yield Candidate(key, text, _whisper_score(segments))
        else:
            yield Candidate(key, _text(record), _number(record, "score"))
    for lists in stretches.values():
        require(lists, "the server's replies hold no final_result. Is the file cut off?")
        yield from _joined(lists)


def _nbest(key: str, entries: Any) -> list[Candidate]:
    """WeNet's servers send the list as JSON inside a string."""
    if isinstance(entries, str):
        with suppress(ValueError, RecursionError):
            entries = json.loads(entries, strict=False)
    return [Candidate(key, _text(entry), _number(entry, "score")) for entry in _objects(entries) or [{"text": ""}]]


def _joined(lists: Sequence[Sequence[Candidate]]) -> Iterator[Candidate]:
    """Continuous decoding gives a list for each stretch of speech. Join them by rank; a short one repeats its best."""
    for rank in range(max(map(len, lists))):
        parts = [own[rank if rank < len(own) else 0] for own in lists]
        scores = [part.score for part in parts if part.score is not None]
        text = " ".join(part.text for part in parts if part.text)
        yield Candidate(parts[0].utterance, text, sum(scores) if len(scores) == len(parts) else None)


def _whisper_score(segments: Sequence[Mapping[str, Any]]) -> float | None:
    """The log probability of the text. `avg_logprob` is that of a 30 s window, over its tokens and the end token."""
    total, windows = 0.0, set()
    for number, segment in enumerate(segments):
        if (mean := _number(segment, "avg_logprob")) is None or not isinstance(segment.get("tokens"), list):
            return None
        window = str(segment.get("seek", number))
        total += mean * (len(segment["tokens"]) + (window not in windows))
        windows.add(window)
    return total if segments else None


def _objects(items: Any) -> Sequence[Mapping[str, Any]]:
    are_objects = isinstance(items, list) and all(isinstance(item, dict) for item in items)
    require(are_objects, f"expected objects with a field 'text', but found {str(items)[:60]}")
    return items


def _first(record: Mapping[str, Any], names: Sequence[str]) -> Any:
    return next((record[name] for name in names if name in record), None)


def _text(*records: Mapping[str, Any]) -> str:
    """The texts, joined. That mends a character which whisper.cpp has split between segments."""
    for record in records:
        is_result = isinstance(_first(record, _TEXTS), str)
        require(is_result, f"this is not a recogniser's result: there is no 'text' in {str(record)[:60]}")
    text = re.sub("[\ud800-\udc7f\udd00-\udfff]", "?", "".join(_first(record, _TEXTS) for record in records))
    return text.encode(errors="surrogateescape").decode(errors="replace")  # JSON can hold half of a surrogate pair


def _number(record: Mapping[str, Any], name: str) -> float | None:
    if record.get(name) is None:
        return None
    with suppress(TypeError, ValueError, OverflowError):
        if abs(value := float(record[name])) < 1e30:
            return value
    raise TonemodelError(f"'{name}' is {str(record[name])[:40]}, which is not a log score such as -41.5")
