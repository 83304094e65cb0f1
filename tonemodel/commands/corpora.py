"""From a config's `data` section to utterances."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

from tonemodel.commands.config import Config
from tonemodel.corpus.alignments import attach_alignments
from tonemodel.corpus.readers import read_corpus
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.corpus.splits import select_split
from tonemodel.errors import TonemodelError, existing
from tonemodel.features.cache import default_cache
from tonemodel.formats.lexicon import read_dictionary
from tonemodel.phonology.pronunciation import Pronouncer

_NOT_FOR_THE_READER = ("alignments", "dictionary", "split")


class Corpus:
    """The corpus that `data` describes, by default the config's own. Bad utterances go to `skipped`."""

    def __init__(self, config: Config, skipped: Skipped, data: Config | None = None) -> None:
        self.config, self.skipped, self.data = config, skipped, data or config["data"]
        self.cache = Path(config["cache"] or default_cache()).expanduser()
        self.alignments = self.data["alignments"] and existing(self.data["alignments"], "data.alignments")
        options = {key: value for key, value in self.data.items() if key not in _NOT_FOR_THE_READER}
        self.utterances = read_corpus(skipped=skipped, cache=self.cache, **options)

    @cached_property
    def pronouncer(self) -> Pronouncer:
        dictionary = self.data["dictionary"]
        return Pronouncer(dictionary and read_dictionary(existing(dictionary, "data.dictionary")))

    def selected(self) -> list[Utterance]:
        """The utterances of `data.split`."""
        return select_split(self.utterances, self.data["split"])

    def timed(self, utterances: Sequence[Utterance]) -> list[Utterance]:
        """The utterances with their syllables' times: from `data.alignments`, or else from the corpus itself."""
        if self.alignments:
            return attach_alignments(utterances, self.alignments, self.skipped, self.pronouncer)
        for utterance in utterances:
            if not utterance.words:
                self.skipped.add(utterance.id, utterance.audio.path, "no syllable times; give data.alignments=")
        return [utterance for utterance in utterances if utterance.words]


def require_some(count: int, what: str, skipped: Skipped) -> None:
    """Stop when every utterance has been skipped."""
    if not count:
        raise TonemodelError(f"there is nothing to {what}. {skipped.summary()}".strip())
