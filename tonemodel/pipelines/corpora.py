"""Reads and aligns the corpus that a config's `data` section describes."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from tonemodel.alignment.base import ForcedAligner, spoken_words
from tonemodel.alignment.cache import AlignmentStore
from tonemodel.alignment.result import SUSPECT_BELOW, Mismatch
from tonemodel.config.records import FOR_TEXTS, CorpusConfig, FilesConfig, VerbConfig
from tonemodel.corpus.alignments import attach_alignments
from tonemodel.corpus.identity import Identifier
from tonemodel.corpus.readers import read_corpus
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.corpus.splits import select_split
from tonemodel.corpus.tiers import labels_in
from tonemodel.errors import TonemodelError, existing
from tonemodel.features.recipe import Recipe
from tonemodel.features.storage.cache import default_cache, default_workers
from tonemodel.formats.lexicon import read_dictionary
from tonemodel.formats.text import text_encoding
from tonemodel.inference.aligner import SHIPPED, aligner_for
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.languages.inventory import Inventory
from tonemodel.languages.language import Language
from tonemodel.languages.registry import default_inventory, language_of
from tonemodel.models.base import Model
from tonemodel.pipelines.clips import named_utterances
from tonemodel.pipelines.held_out import with_splits
from tonemodel.pipelines.output import Output
from tonemodel.pipelines.segments import claim_segments, segmented, write_segments
from tonemodel.progress import note
from tonemodel.training.tasks.frames import needs_phones


class Corpus:
    """The corpus that `data` describes. Bad utterances go to `skipped`.

    `aligner` finds the times that it lacks. If that stands on a pretrained encoder, the encoder runs on `device`.
    `recipe` has the features that the caller will need. They are extracted while the audio is decoded for alignment.
    `checkpoints` are the models that will be run. Their stored splits stand in for those that the corpus lacks.
    The language is that of `inventory`, or else of the checkpoints, or else of the aligner.
    If `utterances` are given, nothing is read.
    `out` is the output folder of a verb that takes `data.segment`.
    """

    def __init__(
        self,
        data: CorpusConfig,
        skipped: Skipped,
        cache: str | None,
        aligner: str | None = None,
        device: str = "cpu",
        recipe: Recipe | None = None,
        checkpoints: Sequence[Checkpoint] = (),
        out: Output | None = None,
        utterances: list[Utterance] | None = None,
        inventory: Inventory | None = None,
    ) -> None:
        self.data, self.skipped, self.cache = data, skipped, cache_folder(cache)
        self.aligner_name, self.device, self.recipe, self.checkpoints = aligner, device, recipe, checkpoints
        self.inventory = inventory or (checkpoints[0].inventory if checkpoints else default_inventory())
        if not (inventory or checkpoints) and aligner and aligner != SHIPPED:
            self.inventory = Checkpoint.load(aligner).inventory
        self.segments_out = claim_segments(out) if data.segment else None
        self.alignments = existing(data.alignments, "data.alignments") if data.alignments else None
        with text_encoding(data.encoding), labels_in(language_of(self.inventory)):
            utterances = utterances or read_corpus(
                data.layout, skipped, data.root, cache=self.cache, telephone=data.telephone, **data.options
            )
        self.identify = Identifier(self.cache, default_workers())
        self.utterances = with_splits(utterances, self.data, checkpoints, self.identify)
        self.mismatched: list[str] = []  # the ids that `timed` has skipped because they do not say their text
        self.mismatches: dict[str, tuple[Mismatch, ...]] = {}  # by id: the passages that its text or its audio lacks

    @classmethod
    def of(
        cls, config: Any, out: Output | None, checkpoints: Sequence[Checkpoint] = (), recipe: Recipe | None = None
    ) -> Self:
        """The corpus of a verb's `data`, or the recordings that it names, with its `aligner` and `device` if any."""
        aligner, device = getattr(config, "aligner", None), getattr(config, "device", "cpu")
        named = named_utterances(config) if isinstance(config, FilesConfig) else None
        return cls(config.data, Skipped(), config.cache, aligner, device, recipe, checkpoints, out, named)

    @property
    def conditions(self) -> dict[str, bool]:
        """The entries of `metrics.json` that say whether the audio is synthetic or simulated."""
        return {
            "synthetic_speech": self.data.layout == "demo",
            "simulated_telephone": self.data.telephone is not None,
        }

    @cached_property
    def pronouncer(self) -> Language:
        path, key = self.data.dictionary, "dictionary" if self.data.layout == "files" else "data.dictionary"
        with text_encoding(self.data.encoding):
            return language_of(self.inventory, read_dictionary(existing(path, key)) if path else None, self.data.accent)

    def warn_of_unused(self, config: VerbConfig, *for_aligner: str) -> None:
        """After the work, name the settings of an aligner or a pronouncer that never had to be loaded."""
        gave_language = not (self.checkpoints or self.inventory.is_like(default_inventory()))
        if "aligner" not in vars(self) and not gave_language:
            config.warn_of_unused("nothing had to be aligned", "aligner", *for_aligner)
        if "pronouncer" not in vars(self):
            config.warn_of_unused("no transcript or file of alignments was needed", "data.alignments", *FOR_TEXTS)

    def training_part(self) -> Self:
        """Drop the dev and test splits, as `mix` does."""
        self.utterances = [u for u in self.utterances if u.split in (None, "train")]
        return self

    def selected(self) -> list[Utterance]:
        """The utterances of `data.split`. With `data.segment`, recordings are cut, and the segments listed in `out`."""
        utterances = select_split(self.utterances, self.data.split)
        if not self.data.split and len(utterances) < len(self.utterances):
            share = f"{len(utterances)} of {len(self.utterances)} utterances"
            note(f"Only the test split is used: {share}. For all of them, add data.split=all.")
        if self.segments_out:
            utterances = segmented(utterances, self.cache, self.skipped)
            require_some(len(utterances), "segment", self.skipped)
            write_segments(self.segments_out, utterances, self.skipped)
        return utterances

    @cached_property
    def aligner(self) -> ForcedAligner | None:
        if not self.aligner_name:
            return None
        aligner = aligner_for(self.aligner_name, self.inventory, self.checkpoints).backend
        aligner.recipe.to(self.device)
        return aligner

    def timed(
        self, utterances: Sequence[Utterance], keep_suspect: bool = False, aligner: ForcedAligner | None = None
    ) -> list[Utterance]:
        """The utterances with their syllables' times: from `data.alignments`, the corpus itself, or an aligner.

        Those with a low alignment confidence are skipped, unless `keep_suspect`. One that only lacks a passage is kept.
        """
        if self.alignments:
            with text_encoding(self.data.encoding), labels_in(self.pronouncer):
                return attach_alignments(utterances, self.alignments, self.skipped, self.pronouncer)
        timed = {utterance.id: utterance for utterance in utterances if utterance.words}
        for utterance in timed.values():
            self.skipped.add_labels(utterance.id, utterance.audio.path, utterance.unread)
        untimed = [utterance for utterance in utterances if not utterance.words]
        if untimed:
            self.check_texts(untimed)
        if untimed and (aligner := aligner or self.aligner):
            store = AlignmentStore(aligner, self.cache, self.recipe)
            for utterance, alignment in store.align(untimed, self.pronouncer, self.skipped):
                if alignment.mismatches:
                    self.mismatches[utterance.id] = alignment.mismatches
                if alignment.confidence < SUSPECT_BELOW and not keep_suspect:
                    self.mismatched.append(utterance.id)
                    reason = f"the transcript does not seem to match the audio (confidence {alignment.confidence:.2f})"
                    reason = "; ".join([reason, *map(str, alignment.mismatches[:3])])
                    self.skipped.add(utterance.id, utterance.audio.path, reason)
                else:
                    timed[utterance.id] = utterance
        else:
            for utterance in untimed:
                self.skipped.add(utterance.id, utterance.audio.path, "no times; give data.alignments= or aligner=")
        return [timed[utterance.id] for utterance in utterances if utterance.id in timed]

    def check_texts(self, utterances: Sequence[Utterance]) -> None:
        """Warn if texts that are read as Mandarin seem not to be. In another language, list what does not fit."""
        self.pronouncer.warn_of_other_language([u.text for u in utterances if u.text])
        for u in utterances if self.pronouncer.lists_misfits else ():
            words = self.pronouncer.words(u.text or "", u.pinyin)
            self.skipped.add_words(u.id, u.audio.path, [w.text for w in words if not (w.readings or w.marker)])

    def bases(self, utterances: Sequence[Utterance]) -> Iterator[str]:
        """The toneless syllables of the utterances' labels, or else of their transcripts."""
        for u in self.timed(utterances) if self.alignments else utterances:
            try:
                words = [] if u.words else spoken_words(u.text, u.pinyin, self.pronouncer)
            except TonemodelError as error:
                self.skipped.add(u.id, u.audio.path, str(error))
            else:
                yield from (syllable.base for syllable in u.syllables)
                yield from (reading.base for word in words for reading in word.readings)

    def with_targets(self, model: Model, utterances: list[Utterance]) -> list[Utterance]:
        """Add phone alignments to the utterances that lack them, if the model's frame targets need phones."""
        lacking = [u for u in utterances if needs_phones(model) and not all(s.phones for s in u.syllables)]
        if not lacking:
            return utterances
        if not self.aligner:
            raise TonemodelError("this model's targets need the times of phones, so aligner= cannot be null.")
        store = AlignmentStore(self.aligner, self.cache, self.recipe)
        found = {(u.id, u.audio): u for u in store.add_phones(lacking, self.skipped)}
        utterances = [found.get((u.id, u.audio), u) for u in utterances]
        return [u for u in utterances if all(syllable.phones for syllable in u.syllables)]


def cache_folder(cache: str | None) -> Path:
    return Path(cache or default_cache()).expanduser()


def require_some(count: int, what: str, skipped: Skipped) -> None:
    """Raise an error if every utterance has been skipped."""
    if not count:
        raise TonemodelError(f"there is nothing to {what}. {skipped.summary()}".strip())
