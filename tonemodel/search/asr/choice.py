"""The hypotheses of one piece of audio: scoring them, and timing the one that is chosen."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from tonemodel.alignment.ctc import align_slots
from tonemodel.clock import to_seconds
from tonemodel.errors import TonemodelError
from tonemodel.formats.intervals import Interval
from tonemodel.languages.language import Language
from tonemodel.languages.words import SpokenWord
from tonemodel.models.ctc.analysis import CTCAnalysis
from tonemodel.models.ctc.labels import STEP, CTCPosteriors
from tonemodel.models.hmm.transcript import spoken_slots
from tonemodel.search.asr.edits import Edited, Editor
from tonemodel.search.asr.repetitions import with_repetitions
from tonemodel.search.asr.scores import AsrWeights, Rescored, ctc_scores, syllables_of
from tonemodel.search.asr.text import PAUSE, joined, normalised, units_of, word_count
from tonemodel.search.asr.whisper import Proposal


class SpeechPiece:
    """Frames `start` to `stop` of an utterance. Whisper's `proposals` for them are filled in later."""

    def __init__(self, analysis: CTCAnalysis, start: int, stop: int) -> None:
        steps = slice(start // STEP, -(-stop // STEP))
        posteriors = CTCPosteriors(*(part[steps].float().cpu() for part in analysis.posteriors))
        classes = None if analysis.classes is None else analysis.classes[start:stop].cpu()
        # Only what CTC and the aligner need is kept, so that the utterance's features can be freed.
        self.analysis = CTCAnalysis(
            stop - start, posteriors, classes, lambda _, by_ctc: by_ctc, lambda spans: spans, analysis.inventory
        )
        self.start, self.stop = start, stop
        self.proposals: list[Proposal] = []

    def candidates(self, weights: AsrWeights, pronouncer: Language) -> list[Rescored]:
        """Whisper's own best, its other hypotheses, and the edited ones that `weights` favour."""
        found = [Edited(normalised(b"".join(p.own_tokens)), float(p.own_scores.sum()), 0.0) for p in self.proposals]
        editor = Editor(self.analysis.spikes, weights)
        distinct: dict[str, Proposal] = {}  # those that differ only in punctuation would give the same edits
        for one, proposal in zip(found, self.proposals, strict=True):
            distinct.setdefault(one.text.replace(PAUSE, ""), proposal)
        edited = {one for proposal in distinct.values() for one in editor.best(proposal)}
        for proposal in distinct.values():
            if repeated := with_repetitions(proposal, self.analysis.spikes):
                text = joined(unit.text for unit in units_of(b"".join(repeated.own_tokens)))
                copied = Edited(text, float(proposal.own_scores.sum()), 0.0)  # Whisper would expect exact copies
                edited |= {copied, *editor.best(repeated)}
        found += sorted(edited.difference(found))
        words = {text: tuple(pronouncer.words(text)) for text in dict.fromkeys(one.text for one in found)}
        syllables = [syllables_of(own) for own in words.values()]
        bases, tones = ctc_scores(self.analysis.posteriors, syllables)
        scores = dict(zip(words, zip(bases.tolist(), tones.tolist(), map(len, syllables), strict=True), strict=True))
        return [Rescored(words[text], score, change, *scores[text], word_count(text)) for text, score, change in found]

    def timed(self, words: Sequence[SpokenWord]) -> tuple[list[Interval], list[Interval]]:
        """The words and the syllables, in seconds from the start of the utterance.

        A word without a pronunciation fills the time between its neighbours.
        """
        labels = [reading.pinyin for word in words for reading in word.readings]
        start, stop = to_seconds(self.start), to_seconds(self.stop)
        try:
            aligned = align_slots(self.analysis, spoken_slots(words, alternatives=False))[0] if labels else []
            times = [(start + syllable.start, start + syllable.end) for syllable in aligned]
        except TonemodelError:  # more syllables than fit
            times = list(pairwise(np.linspace(start, stop, len(labels) + 1).tolist()))
        intervals, done = [], 0
        for word in words:
            if word.readings:
                span = times[done][0], times[done + len(word.readings) - 1][1]
            else:
                span = times[done - 1][1] if done else start, times[done][0] if done < len(times) else stop
            intervals.append(Interval(*span, word.text))
            done += len(word.readings)
        return intervals, [Interval(*span, label) for span, label in zip(times, labels, strict=True)]


def ranked(pieces: Sequence[Sequence[Rescored]], weights: AsrWeights, count: int) -> list[tuple[Rescored, ...]]:
    """The `count` best choices of one candidate for each piece that differ in their text, the best first."""
    best: list[tuple[float, tuple[Rescored, ...]]] = [(0.0, ())]
    for candidates in pieces:
        distinct: dict[str, Rescored] = {}
        for candidate in sorted(candidates, key=lambda one: -one.total(weights)):
            distinct.setdefault("".join(word.text for word in candidate.words), candidate)
        longer = ((total + one.total(weights), (*path, one)) for total, path in best for one in distinct.values())
        best = sorted(longer, key=lambda pair: -pair[0])[:count]
    return [path for _, path in best]
