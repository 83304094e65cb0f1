"""The lattices or N-best lists that a user gives, matched to utterances and made ready for tone models."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from tonemodel.alignment.base import ForcedAligner
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError, file_error
from tonemodel.features.extractors.base import FeatureError
from tonemodel.features.storage.store import FeatureStore
from tonemodel.files import safe_name
from tonemodel.formats.asr_results import read_results, result_files
from tonemodel.formats.audio import audio_length
from tonemodel.formats.kaldi import table_key
from tonemodel.formats.kaldi_lattice import KaldiArchive, is_kaldi_archive, read_symbols
from tonemodel.formats.lattice import Lattice
from tonemodel.formats.nbest import Candidate, Hypothesis, ranked
from tonemodel.formats.slf import read_slf
from tonemodel.languages.language import Language
from tonemodel.languages.mandarin.tokens import tokenize
from tonemodel.progress import note
from tonemodel.search.lattice.timing import SyllableTimer

_SUFFIXES = (".slf", ".lat")
_MAYBE_KALDI = re.compile(r"(?i)lat.*|[^.].*\.(lats?|ark|txt)(\.gz)?")
_NO_AUDIO = "the data has no utterance of this name. Check data.root and data.split."


class LatticeSource:
    """Reads lattices for utterances from `path`, a file or a folder of SLF lattices, Kaldi's archives or N-best lists.

    An SLF file belongs to the utterance that it is named after or, failing that, to the one that its header names.
    `utterances` are those that have a lattice. Unmatched or unreadable items go to `skipped`.

    Args:
        words: the symbol table of Kaldi's lattices; by default the `words.txt` beside each archive.
        word_aligned: whether the arcs of Kaldi's lattices have the times of their words.
    """

    def __init__(
        self,
        path: Path,
        utterances: Sequence[Utterance],
        pronouncer: Language,
        aligner: Callable[[], ForcedAligner | None],
        cache: Path,
        skipped: Skipped,
        words: Path | None = None,
        word_aligned: bool = False,
    ) -> None:
        self.path, self.pronouncer, self.aligner, self.cache, self.skipped = path, pronouncer, aligner, cache, skipped
        self.words, self.word_aligned = words, word_aligned
        self.files: dict[str, Path] = {}
        self.lists: dict[str, list[Hypothesis]] = {}
        self.kaldi_keys: dict[str, str] = {}
        self._ids = _names(utterances)
        self._archive = lru_cache(maxsize=1)(KaldiArchive)
        self._symbols = lru_cache(maxsize=1)(lambda table: read_symbols(table) if table.exists() else None)
        self._match()
        self.utterances = [u for u in utterances if u.id in self.files]
        for utterance in utterances:
            if utterance.id not in self.files:
                skipped.add(utterance.id, utterance.audio.path, f"{path} has no lattice for it")

    @property
    def without_choice(self) -> int:
        """The number of N-best lists whose hypotheses are all the same, but for punctuation and script."""
        return sum(len(set(map(_plain_text, hypotheses))) == 1 for hypotheses in self.lists.values())

    def file(self, utterance: Utterance) -> Path:
        return self.files.get(utterance.id, self.path)

    def read(self, utterance: Utterance) -> Lattice | None:
        """The lattice, with syllables for the parts of its words; None if it had to be skipped."""
        file, timer = self.file(utterance), SyllableTimer(self.pronouncer, lambda: self._aligner_input(utterance))
        words = self._symbols(self.words or file.with_name("words.txt")) if utterance.id in self.kaldi_keys else None
        try:
            if hypotheses := self.lists.get(utterance.id):
                lattice = timer.nbest(hypotheses)
            elif key := self.kaldi_keys.get(utterance.id):
                samples, rate = audio_length(utterance.audio)
                seconds = samples / rate if self.word_aligned else None
                lattice = timer.lattice(self._archive(file).lattice(key, words, seconds))
            else:
                lattice = timer.lattice(read_slf(file)[0])
        except FeatureError:
            raise
        except TonemodelError as error:
            self._skip(utterance.id, file, error)
            return None
        if timer.unknown:
            listed = ", ".join(f"'{word}'" for word in list(timer.unknown)[:5]) + ", …" * (len(timer.unknown) > 5)
            note(f"{file}: no pronunciation with tones for {listed}, left unscored. Add them to data.dictionary.")
        return lattice

    def _match(self) -> None:
        """Find each utterance's file. A folder's lattices come before any other results in it."""
        is_folder = self.path.is_dir()
        files = [file for file in sorted(self.path.rglob("*")) if file.is_file()] if is_folder else [self.path]
        candidates = (file for file in files if not is_folder or _MAYBE_KALDI.fullmatch(file.name))
        archives = dict.fromkeys(filter(is_kaldi_archive, candidates))
        lattices = [file for file in files if file in archives or _stem(file)]
        if not (found := lattices or (result_files(self.path) if is_folder else files)):
            cause = "the folder holds no .slf or .lat files, Kaldi lattices, JSON files or files named text."
            raise file_error(self.path, cause)
        lists: dict[str, list[Candidate]] = {}
        for file in found:
            try:
                if file in archives:
                    names = list(self._archive(file).keys)
                elif lattices:
                    names = [name if (name := _stem(file)) in self._ids else read_slf(file)[1] or name]
                else:
                    self._add_candidates(file, lists)
                    continue
            except TonemodelError as error:
                if len(found) == 1 and (archives or not lattices):
                    raise
                self._skip(_stem(file) or str(file), file, error)
                continue
            for name in names:
                self._add_lattice(name, file, file in archives)
        self.lists = {key: ranked(own) for key, own in lists.items()}
        if unscored := sum(len(own) > 1 and any(one.score is None for one in own) for own in lists.values()):
            note(f"{self.path}: {unscored} of {len(lists)} lists lack scores, so each rank costs 1 more than the last.")

    def _add_lattice(self, name: str, file: Path, is_kaldi: bool) -> None:
        if (key := self._ids.get(name)) is None:
            self.skipped.add(name, file, _NO_AUDIO)
        elif (first := self.files.setdefault(key, file)) != file:
            raise file_error(file, f"{first} is also a lattice of '{name}'. Give a folder with one for each.")
        elif is_kaldi:
            self.kaldi_keys[key] = name

    def _add_candidates(self, file: Path, lists: dict[str, list[Candidate]]) -> None:
        """A name may be a path that ends in an utterance's name, or Kaldi's `NAME-RANK`."""
        matched = []
        for candidate in read_results(file):
            name, rank = candidate.utterance, 0
            parts = name.split("/")
            key = next(filter(None, (self._ids.get("/".join(parts[start:])) for start in range(len(parts)))), None)
            if key is None and (match := re.fullmatch(r"(.+)-(\d{1,4})", name)):
                key, rank = self._ids.get(match[1]), int(match[2])
            if key is None:
                self.skipped.add(name, file, _NO_AUDIO)
            else:
                matched.append((rank, key, candidate))
        for _, key, candidate in sorted(matched, key=lambda item: item[0]):
            self.files.setdefault(key, file)
            lists.setdefault(key, []).append(candidate)

    def _aligner_input(self, utterance: Utterance) -> tuple[ForcedAligner, np.ndarray]:
        if (aligner := self.aligner()) is None:
            raise TonemodelError("it lacks the times of its syllables, so aligner= cannot be null")
        for _, frames in FeatureStore(aligner.recipe, self.cache).stream([utterance], self.skipped):
            return aligner, frames
        raise TonemodelError("its audio cannot be read")

    def _skip(self, name: str, file: Path, error: TonemodelError) -> None:
        reason = str(error).removeprefix(str(file)).lstrip(",: ")
        self.skipped.add(name, file, reason)
        note(f"{file}: {reason}")


def _names(utterances: Sequence[Utterance]) -> dict[str, str]:
    """The id for each name of an utterance: forms of the id itself, and its audio file's name if no other has it."""
    files = [
        (name, u.id)
        for u in utterances
        for own in {u.audio.path.name, u.audio.path.stem}
        for name in (own, f"{u.audio.path.parent.name}/{own}")
    ]
    counts = Counter(name for name, _ in files)
    ids = {name: u.id for u in utterances for name in (safe_name(u.id), table_key(u.id), u.id)}
    return {name: key for name, key in files if counts[name] == 1} | ids


def _plain_text(hypothesis: Hypothesis) -> str:
    return "".join(token.form for token in tokenize(" ".join(hypothesis.words)) if token.kind != "pause")


def _stem(file: Path) -> str:
    """The name of a lattice file without its suffixes; empty for any other file."""
    plain = Path(file.name.removesuffix(".gz"))
    return plain.stem if plain.suffix.lower() in _SUFFIXES and not plain.name.startswith(".") else ""
