"""Alignments on disk: attaching a CTM, an MLF or TextGrids to utterances, and writing them out again."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import count
from pathlib import Path

from rapidfuzz.distance import Levenshtein

from tonemodel.corpus.readers.listing import find_files
from tonemodel.corpus.records import Syllable, Utterance, Word
from tonemodel.corpus.skipped import Skipped
from tonemodel.corpus.spoken_tones import with_sandhi
from tonemodel.corpus.tiers import Tiers, named_tiers, tonal_syllable
from tonemodel.errors import TonemodelError, existing, file_error
from tonemodel.files import safe_name
from tonemodel.formats.audio import audio_seconds
from tonemodel.formats.ctm import read_ctm, write_ctm
from tonemodel.formats.intervals import Interval
from tonemodel.formats.kaldi import table_key
from tonemodel.formats.mfa import is_mfa_csv, read_mfa_csv
from tonemodel.formats.mlf import read_mlf
from tonemodel.formats.textgrid import Tier, read_textgrid, write_textgrid
from tonemodel.languages.language import Language

# Maps an utterance and its audio file's unique name to its labels, timed from the start of the utterance.
_Finder = Callable[[Utterance, str], Tiers | None]
_SIDE_NAMES = str.maketrans("AB12", "12AB")  # the two ways to name the sides of a call
ExtraTiers = Mapping[str, Mapping[str, Sequence[Interval]]]  # tier name → utterance id → labels timed from its start


def attach_alignments(
    utterances: Sequence[Utterance], path: Path | str, skipped: Skipped, pronouncer: Language
) -> list[Utterance]:
    """The utterances with `words` from a CTM, an MLF, or one or a folder of TextGrids or MFA's CSV files.

    Labels and times are used as they are, except that MFA's dictionary tones get their sandhi. Whatever is not a tonal
    syllable is left unlabelled. Where the file has no words, they come from the transcript. Such labels, and
    utterances without an alignment, are added to `skipped`.
    """
    path = existing(path, "data.alignments")
    find = _finder(path)
    namesakes = Counter(file.stem for file in {utterance.audio.path for utterance in utterances})
    aligned, reasons = [], []
    for utterance in utterances:
        try:
            tiers = find(utterance, _own_stem(utterance, namesakes))
            if tiers is None:
                raise TonemodelError("there is no alignment under this id")
            aligned.append(replace(utterance, words=_words(utterance, tiers, pronouncer)))
            skipped.add_labels(utterance.id, path, tiers.unread())
        except TonemodelError as error:
            reasons.append(f"'{utterance.id}': {error}")
            skipped.add(utterance.id, path, str(error))
    if reasons and not aligned:
        raise file_error(path, f"it aligns none of the {len(reasons)} utterances (first: {reasons[0]})")
    return aligned


def write_ctms(
    folder: Path, tiers: Mapping[str, Tiers], confidences: Mapping[str, Sequence[float]] | None = None
) -> tuple[dict[str, list[Interval]], dict[str, list[Interval]]]:
    """Write the CTMs of each id's syllables, words and characters, and return the last two. Only words have scores."""
    words = {name: list(own.words) for name, own in tiers.items()}
    characters = {name: own.characters() for name, own in tiers.items()}
    write_ctm(folder / "syllables.ctm", ((name, own.syllables) for name, own in tiers.items()))
    write_ctm(folder / "words.ctm", words.items(), confidences)
    write_ctm(folder / "characters.ctm", characters.items())
    return words, characters


def write_textgrids(folder: Path, utterances: Sequence[Utterance], extra_tiers: ExtraTiers | None = None) -> None:
    """Write `RECORDING.TextGrid` with the tiers words, syllables and phones, then any extra ones.

    Times are those of the recording. With several speakers the tiers are named as in MFA: "anna - words".
    """
    recordings = defaultdict(list)
    for utterance in utterances:
        recordings[utterance.recording or utterance.id].append(utterance)
    for recording, stretches in recordings.items():
        tiers: dict[str, list[Interval]] = defaultdict(list)
        for owner, utterance in _tier_owners(stretches):
            extra = {name: labels.get(utterance.id, ()) for name, labels in (extra_tiers or {}).items()}
            offset = utterance.audio.start
            for name, intervals in (vars(Tiers.from_words(utterance.words)) | extra).items():
                shifted = (Interval(start + offset, end + offset, label) for start, end, label in intervals)
                tiers[f"{owner} - {name}" if owner else name].extend(shifted)
        seconds = max(utterance.audio.end or 0.0 for utterance in stretches)
        with suppress(TonemodelError):  # without its audio, the grid ends at its last label
            seconds = audio_seconds(replace(stretches[0].audio, start=0.0, end=None))
        write_textgrid(folder / f"{safe_name(recording)}.TextGrid", [Tier(*tier) for tier in tiers.items()], seconds)


def _tier_owners(stretches: list[Utterance]) -> list[tuple[str, Utterance]]:
    """The tier prefix of each utterance: its speaker, or its own id if it overlaps another by that speaker.

    The first channel's speakers come first, which is how a stereo recording's tiers are read.
    """
    several = len({utterance.speaker for utterance in stretches}) > 1
    reached: dict[str, float] = defaultdict(float)
    owners = []
    for utterance in sorted(stretches, key=lambda utterance: utterance.audio.start):
        if utterance.audio.start < reached[utterance.speaker]:
            owners.append((utterance.id, utterance))
        else:
            owners.append((utterance.speaker if several else "", utterance))
            reached[utterance.speaker] = utterance.audio.end or float("inf")
    return sorted(owners, key=lambda owner: owner[1].audio.channel or 0)


def _own_stem(utterance: Utterance, namesakes: Counter[str]) -> str:
    """The audio file's stem, or "" if it is not unique. An id like `anna-001` shows that another folder has it."""
    audio, recording = utterance.audio, utterance.recording or utterance.id
    is_shared = namesakes[audio.path.stem] > 1 or recording.endswith(f"{audio.path.parent.name}-{audio.path.stem}")
    return "" if is_shared or audio.command else audio.path.stem


def _words(utterance: Utterance, tiers: Tiers, pronouncer: Language) -> tuple[Word, ...]:
    words = tiers.to_words() if tiers.words else _transcript_words(tiers.to_syllables(), utterance, pronouncer)
    if not words:
        labels = " ".join(label for _, _, label in (tiers.syllables or tiers.phones or tiers.words)[:5])
        raise TonemodelError(f"the alignment has no tonal syllable such as 'ma1'; it begins '{labels}'")
    return with_sandhi(words, pronouncer) if tiers.has_dictionary_tones else words


def _transcript_words(syllables: list[Syllable], utterance: Utterance, pronouncer: Language) -> tuple[Word, ...]:
    """Group syllables into the transcript's words by edit distance between the bases. Tones are ignored."""
    spoken = []
    if utterance.text:
        with suppress(TonemodelError):  # keep the labels even if the transcript cannot be pronounced
            spoken = [word for word in pronouncer.words(utterance.text, utterance.pinyin) if word.readings]
    expected = [reading.base for word in spoken for reading in word.readings]
    bases = [syllable.base for syllable in syllables]
    position: dict[int, int] = {}  # from the transcript's syllables to the aligned ones
    # In a transcript that mostly matches, a substitution is another reading of the same character.
    paired = ("equal", "replace") if Levenshtein.normalized_similarity(expected, bases) >= 0.5 else ("equal",)
    for block in Levenshtein.opcodes(expected, bases):
        if block.tag in paired:
            position.update(zip(range(block.src_start, block.src_end), count(block.dest_start)))
    starts, index = {}, 0
    for word in spoken:
        size, first = len(word.readings), position.get(index)
        if first is not None and all(position.get(index + step) == first + step for step in range(size)):
            starts[first] = Word(word.text, tuple(syllables[first : first + size]))
        index += size
    words, index = [], 0
    while index < len(syllables):
        words.append(starts.get(index) or Word(bases[index], (syllables[index],)))
        index += len(words[-1].syllables)
    return tuple(words)


def _finder(path: Path) -> _Finder:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if path.is_dir() or suffix == ".textgrid" or (suffix == ".csv" and is_mfa_csv(path)):
        return _textgrid_finder(path)
    if suffix == ".mlf":
        return _keyed_finder(
            {table_key(key): {"1": Tiers.from_labels(*found)} for key, found in read_mlf(path).items()}
        )
    tokens = read_ctm(path)
    return _keyed_finder({key: {c: Tiers.from_labels(tokens[key][c]) for c in tokens[key]} for key in tokens})


def _keyed_finder(table: Mapping[str, Mapping[str, Tiers]]) -> _Finder:
    """Look an utterance up by its id, or else cut it out of its recording or file. `table` is by key and channel."""

    def find(utterance: Utterance, stem: str) -> Tiers | None:
        audio, recording = utterance.audio, utterance.recording or utterance.id
        file, side = utterance.side or ("", "")
        if file in table and (utterance.id not in table or len(table[utterance.id]) > 1):
            found = table[file].get(side) or table[file].get(side.translate(_SIDE_NAMES))
            return found and found.cut(audio.start, audio.end)
        keys = (utterance.id, recording, *((stem, audio.path.name) if stem else ()))
        key = next((key for key in keys if table_key(key) in table), None)
        if key is None:
            return None
        channels = table[table_key(key)]
        if len(channels) > 1 and (audio.channel is None or audio.channel >= len(channels)):
            raise TonemodelError(f"the alignment has channels {', '.join(sorted(channels))}. Set data.channel.")
        tiers = channels[sorted(channels)[min(audio.channel or 0, len(channels) - 1)]]
        if key == utterance.id:
            # A recording's only segment shares its id. Labels that run past its end are in recording time.
            last = max((interval.middle for interval in tiers.syllables or tiers.phones), default=0.0)
            if key != recording or audio.end is None or last <= audio.end - audio.start:
                return tiers
        return tiers.cut(audio.start, audio.end)

    return find


def _textgrid_finder(root: Path) -> _Finder:
    """Look for the recording's TextGrid or CSV, and then for the utterance's own, at any depth under `root`."""
    paths = defaultdict(list)
    grids = find_files(root, (".textgrid",))
    names = {path.with_suffix("") for path in grids}
    tables = [path for path in find_files(root, (".csv",)) if path.with_suffix("") not in names and is_mfa_csv(path)]
    for path in grids + tables:
        parts = (*path.relative_to(root).parent.parts, path.stem)
        for first in range(len(parts)):  # `anna/001.TextGrid` also matches the id `anna-001`
            paths["-".join(parts[first:])].append(path)
    if not paths:
        raise file_error(root, "there is no TextGrid or MFA CSV file here. For a CTM or an MLF, name the file itself.")
    read = lru_cache(maxsize=8)(_speaker_tiers)

    def find(utterance: Utterance, stem: str) -> Tiers | None:
        audio, recording = utterance.audio, utterance.recording or utterance.id
        for key in (recording, utterance.id, stem):
            found = paths.get(key) or paths.get(safe_name(key), [])
            own = [path for path in found if path.parent.name in (audio.path.parent.name, utterance.speaker)]
            if key not in (recording, utterance.id):  # another speaker's folder may hold a file of this name
                found = [path for path in found if root in (path, path.parent)]
            found = own or found
            if len(found) > 1:
                raise TonemodelError(f"both {found[0]} and {found[1]} could be its alignment. Remove one.")
            if found:
                speakers = read(found[0])
                owners = (utterance.id, utterance.speaker, "", *(speakers if len(speakers) == 1 else ()))
                tiers = next((speakers[owner] for owner in owners if owner in speakers), None)
                if tiers is None:
                    raise file_error(found[0], f"there is no syllable or phone tier for '{utterance.speaker}'")
                return tiers.cut(audio.start, audio.end) if key == recording or key != utterance.id else tiers
        return None

    return find


def _speaker_tiers(path: Path) -> dict[str, Tiers]:
    """A TextGrid's tiers by speaker. If no name identifies the syllable tier, use the one with most syllables."""
    tiers = read_mfa_csv(path) if path.suffix.lower() == ".csv" else read_textgrid(path)
    speakers = named_tiers(tiers)
    if not tiers or speakers.keys() - {""} or any(found.syllables or found.phones for found in speakers.values()):
        return speakers
    best = max(tiers, key=lambda tier: sum(bool(tonal_syllable(label)) for _, _, label in tier.intervals))
    return {"": Tiers.from_labels(best.intervals, speakers.get("", Tiers()).words)}
