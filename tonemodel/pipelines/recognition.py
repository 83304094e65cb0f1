"""The output of `decode` and `rescore`: lattices, their best paths or their consensus, and error rates."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from tonemodel.clock import to_frame
from tonemodel.config.records import RecognitionConfig
from tonemodel.corpus.alignments import attach_alignments, write_ctms
from tonemodel.corpus.records import Syllable, Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.corpus.tiers import Tiers, labels_in
from tonemodel.errors import check_choice, existing, file_error, require
from tonemodel.evaluation.error_rates import Tokens, comparison, error_rates, tokens_of
from tonemodel.files import safe_name, write_json, write_text
from tonemodel.formats.ctm import read_ctm
from tonemodel.formats.intervals import Interval
from tonemodel.formats.kaldi import read_keyed_lines, table_key
from tonemodel.formats.lattice import Lattice
from tonemodel.formats.nbest import Hypothesis, write_nbest
from tonemodel.formats.slf import write_slf
from tonemodel.formats.tables import write_table
from tonemodel.formats.text import text_encoding
from tonemodel.languages.mandarin.markers import without_markers
from tonemodel.languages.words import Reading, SpokenWord
from tonemodel.pipelines.consensus import NETWORK_COLUMNS, network_rows
from tonemodel.pipelines.corpora import Corpus, require_some
from tonemodel.pipelines.held_out import training_overlap
from tonemodel.pipelines.output import Output
from tonemodel.pipelines.results import RecognitionResult
from tonemodel.progress import note
from tonemodel.search.lattice import paths
from tonemodel.search.lattice.combination import Voting
from tonemodel.search.lattice.confusion import ConfusionNetwork
from tonemodel.search.lm.sentences import count_known
from tonemodel.search.tuning import METHODS


def claim_results(config: RecognitionConfig, out: Output, voting: Voting | None) -> None:
    """Claim the files of a `Recognition`, but for the lattices, whose names depend on the corpus."""
    out.claim("hypotheses.txt", "words.ctm", "characters.ctm", "syllables.ctm", "metrics.json", "skipped.tsv")
    out.claim(*["nbest.tsv"] * bool(config.nbest), *["networks.tsv"] * bool(voting))


class Recognition:
    """Collects a run's results in `out`. Utterances are indexed by their `table_key`."""

    def __init__(
        self,
        config: RecognitionConfig,
        out: Output,
        corpus: Corpus,
        utterances: Sequence[Utterance],
        lm: str | None = None,
    ) -> None:
        self.folder, self.corpus, self.count = out.draft, corpus, config.nbest
        self.utterances, self.tuned, self.lm = utterances, config.tune is not None, lm
        self.baseline = _read_results(existing(config.baseline, "baseline")) if config.baseline else None
        with labels_in(corpus.pronouncer):
            path = corpus.alignments
            aligned = attach_alignments(utterances, path, Skipped(), corpus.pronouncer) if path else utterances
        self.timed = {table_key(utterance.id): utterance.syllables for utterance in aligned if utterance.words}
        self.references = {table_key(u.id): tokens for u in utterances if (tokens := self._reference(u))}
        require(self.references or not self.baseline, "baseline= needs transcripts to count errors against.")
        if config.tune is not None:
            self._check_tuning(config.tune)
        self.tiers: dict[str, Tiers] = {}  # by utterance id, as are the confidences
        self.hypotheses: dict[str, Tokens] = {}
        self.lists: dict[str, list[Hypothesis]] = {}
        self.tones_correct: list[bool] = []
        self.confidences: dict[str, list[float]] = {}
        self.network_rows: list[tuple[object, ...]] = []
        self.best_paths: dict[str, dict[str, Tokens]] = defaultdict(dict)  # what the consensus is compared with

    def add(self, utterance: Utterance, systems: Sequence[Lattice], voting: Voting | None = None) -> Lattice:
        """Add the best path of one system's lattice or, with `voting`, the consensus. Returns the lattice written."""
        key, lattice = table_key(utterance.id), voting.union(systems) if voting and systems[1:] else systems[0]
        if voting:
            words, syllables = self._consensus(utterance, systems, voting)
        else:
            path = paths.best_path(lattice)
            words, syllables = paths.word_intervals(lattice, path), paths.syllable_intervals(lattice, path)
        best = paths.best_paths(lattice, self.count) if self.count else ()
        self.add_words(utterance, words, syllables, [paths.hypothesis(lattice, other) for other in best])
        write_slf(self.folder / lattice_name(utterance), lattice, utterance.id, paths.link_posteriors(lattice))
        if key in self.timed and (tones := paths.frame_tone_posteriors(lattice, self.corpus.inventory)[:, 1:]).any():
            middles = [min(to_frame((s.start + s.end) / 2), len(tones) - 1) for s in self.timed[key]]
            said = [self.corpus.inventory.tone_index(s.tone) for s in self.timed[key]]
            self.tones_correct += (tones[middles].argmax(1) == said).tolist()
        return lattice

    def add_words(
        self, utterance: Utterance, words: list[Interval], syllables: list[Interval], nbest: list[Hypothesis]
    ) -> None:
        """Add a result without writing a lattice."""
        key, text = table_key(utterance.id), " ".join(word.label for word in words)
        self.tiers[utterance.id] = Tiers(words, syllables)
        self.hypotheses[key] = tokens_of(text, [syllable.label for syllable in syllables])
        self.lists[key] = nbest

    def finish(
        self, verb: str, settings: Mapping[str, Any], first_pass: Mapping[str, Tokens] | None = None
    ) -> RecognitionResult:
        """Write the hypotheses and any error rates. `first_pass` has the best paths from before rescoring."""
        folder, skipped = self.folder, self.corpus.skipped
        require_some(len(self.tiers), verb, skipped)
        skipped.report(folder)
        texts = {name: [word.label for word in own.words] for name, own in self.tiers.items()}
        lines = (" ".join([table_key(name), *text]) + "\n" for name, text in texts.items())
        write_text(folder / "hypotheses.txt", "".join(lines))
        words, characters = write_ctms(folder, self.tiers, self.confidences)
        if self.count:
            write_nbest(folder / "nbest.tsv", self.lists)
        if self.confidences:
            write_table(folder / "networks.tsv", NETWORK_COLUMNS, self.network_rows)
        result = RecognitionResult(folder, {}, list(skipped), texts, words=words, characters=characters)
        if self.references.keys().isdisjoint(self.hypotheses):
            return result
        metrics = {**settings, **self.corpus.conditions, "skipped": len(skipped), **self._overlaps()}
        metrics |= error_rates(self.references, self.hypotheses)
        if self.tones_correct:
            metrics["lattice_tone_accuracy"] = sum(self.tones_correct) / len(self.tones_correct)
        for name, other in ("first_pass", first_pass), *self.best_paths.items(), ("baseline", self.baseline):
            if other:
                metrics[name] = comparison(self.references, self.hypotheses, other)
        write_json(folder / "metrics.json", metrics)
        return replace(result, metrics=metrics)

    def _consensus(
        self, utterance: Utterance, systems: Sequence[Lattice], voting: Voting
    ) -> tuple[list[Interval], list[Interval]]:
        key, network = table_key(utterance.id), ConfusionNetwork(systems)
        posteriors = network.posteriors(voting)
        chosen = network.consensus(posteriors)
        self.confidences[utterance.id] = posteriors[chosen].tolist()
        self.network_rows += network_rows(key, network, posteriors)
        for number, lattice in enumerate(systems, 1):
            self.best_paths[f"best_path_{number}" if systems[1:] else "best_path"][key] = best_tokens(lattice)
        return network.intervals(chosen)

    def _check_tuning(self, method: str) -> None:
        check_choice("tune", method, METHODS)
        require(
            all(utterance.split != "test" for utterance in self.utterances),
            "tune= would fit the weights to the test split. Add data.split=dev.",
        )
        require(self.references, "tune= needs transcripts to count errors against.")

    def _overlaps(self) -> dict[str, int | None]:
        """Count, and warn of, the scored utterances that have shaped the models or the weights."""
        keys = self.references.keys() & self.hypotheses
        scored = [utterance for utterance in self.utterances if table_key(utterance.id) in keys]
        counts = {"training_overlap": training_overlap(self.corpus.checkpoints, scored, self.corpus.identify)}
        if self.lm:
            known = count_known(Path(self.lm).expanduser().parent, (u.text or u.pinyin or "" for u in scored))
            counts["language_model_overlap"] = known
            if known:
                note(
                    f"The language model was estimated from the transcripts of {known} of these {len(scored)} "
                    "utterances. For held-out scores, run lm with data.split=train and decode with data.split=test."
                )
        if self.tuned:
            counts["tuning_overlap"] = len(scored)
            if any(utterance.split != "dev" for utterance in scored):
                note("The weights were tuned on the utterances that are scored. Tune with data.split=dev instead.")
        return counts

    def _reference(self, utterance: Utterance) -> Tokens | None:
        """Markers count only where the utterance's alignment or its own pinyin shows that they were read aloud."""
        pronouncer, text = self.corpus.pronouncer, utterance.text or ""
        said: Sequence[Syllable | Reading] = self.timed.get(table_key(utterance.id), ())
        if not said and utterance.pinyin:
            said = _readings(pronouncer.words(without_markers(utterance.pinyin)))
        text = pronouncer.as_spoken(text, [one.base for one in said])
        said = said or _readings(pronouncer.words(text))
        return tokens_of(text, [one.pinyin for one in said]) if said else None


def lattice_name(utterance: Utterance) -> str:
    return f"lattices/{safe_name(utterance.id)}.slf"


def _readings(words: Sequence[SpokenWord]) -> list[Reading]:
    return [reading for word in words for reading in word.readings]


def path_tokens(lattice: Lattice, path: Sequence[int]) -> Tokens:
    text = " ".join(word.label for word in paths.word_intervals(lattice, path))
    return tokens_of(text, [syllable.label for syllable in paths.syllable_intervals(lattice, path)])


def best_tokens(lattice: Lattice) -> Tokens:
    return path_tokens(lattice, paths.best_path(lattice))


@text_encoding(None)  # the files are ours
def _read_results(folder: Path) -> dict[str, Tokens]:
    if not ((folder / "hypotheses.txt").is_file() and (folder / "syllables.ctm").is_file()):
        raise file_error(folder, "baseline must be the out folder of an earlier decode or rescore.")
    syllables = read_ctm(folder / "syllables.ctm")
    return {
        key: tokens_of(text, [syllable.label for syllable in syllables.get(key, {}).get("1", ())])
        for key, (_, text) in read_keyed_lines(folder / "hypotheses.txt").items()
    }
