"""A word bigram and its lexicon, estimated from text that has no spaces between its words.

As in the tied-mixture paper (section 4.4), the text is segmented into words under the model, starting from equal
probabilities, and the model is estimated again from those words, until its perplexity converges.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from tonemodel.errors import require
from tonemodel.formats.arpa import END, START, Ngrams
from tonemodel.languages.language import Language
from tonemodel.languages.mandarin.tokens import tokenize
from tonemodel.languages.words import HANZI, TonalSyllable
from tonemodel.search.lm.lexicon import Pronunciation, pronounce_word, with_sandhi

LIST_SHARE = 0.3
"""The interpolation weight of the word list's counts in the unigram distribution."""
MAX_ROUNDS = 4
MIN_GAIN = 0.01  # a round that lowers the perplexity by a smaller share is the last
RARE_READING = 0.03  # a word's readings below this share are left out
UNKNOWN = "<unk>"


class Phrase(NamedTuple):
    """A piece of text that no word crosses. If `divisible`, it is hanzi with one syllable each; if not, one word."""

    text: str
    syllables: tuple[TonalSyllable, ...]
    divisible: bool


class Estimate(NamedTuple):
    lexicon: list[Pronunciation]
    ngrams: Ngrams
    perplexities: list[float]  # of the text, per syllable, after each round
    lines: list[list[list[str]]]  # each line's sentences, as words
    weights: dict[str, float]  # the vocabulary, with each word's count in the word list, or 1


class Segmented(NamedTuple):
    sentences: list[list[str]]  # with UNKNOWN for what the vocabulary cannot spell
    syllables: int  # of the other words


def estimate(
    lines: Iterable[str], listed: Mapping[str, float], size: int, pronouncer: Language, min_count: int = 1
) -> Estimate:
    """Estimate a bigram and lexicon over the text's words, filled up to `size` with the commonest `listed` ones.

    Every character of those words is a word too. A word seen fewer than `min_count` times is spelt with shorter ones.
    """
    seen: Counter[str] = Counter()
    by_line = [list(_sentences(line, pronouncer, seen)) for line in lines]
    sentences = [sentence for line in by_line for sentence in line]
    require(sentences, "there is no text to learn from. Write hanzi, or pinyin with tones.")
    whole = {phrase.text for sentence in sentences for phrase in sentence if not phrase.divisible}
    rare = {word for word, count in seen.items() if count < min_count and len(word) > 1} - whole
    citations = _vocabulary(seen, rare, listed, size, pronouncer)
    weights = {word: max(listed.get(word, 1.0), 1.0) for word in citations}
    options = list(_options(sentences, citations))
    syllable_count = sum(len(phrase.syllables) for sentence in sentences for phrase in sentence)

    ngrams: Ngrams = [{(word,): (-1.0, 0.0) for word in (START, END, *citations)}, {}]
    perplexities: list[float] = []
    while len(perplexities) < MAX_ROUNDS:
        cut = [segment(one, ngrams) for one in options]
        counts = Counter(pair for words in cut for pair in pairwise([START, *words, END]))
        ngrams = kneser_ney(counts, weights)
        perplexities.append(math.exp(-sum(n * ngrams[1][pair][0] for pair, n in counts.items()) / syllable_count))
        if len(perplexities) > 1 and perplexities[-1] > (1 - MIN_GAIN) * perplexities[-2]:
            break
    remaining = iter(cut)
    words_by_line = [[next(remaining) for _ in line] for line in by_line]
    # The likeliest words come first, for decoders that keep only some of each spelling.
    lexicon = sorted(_lexicon(sentences, cut, citations), key=lambda entry: -ngrams[0][entry.word,][0])
    return Estimate(lexicon, ngrams, perplexities, words_by_line, weights)


def segment_lines(lines: Iterable[str], model: Estimate, pronouncer: Language) -> Segmented:
    """Segment text that the model was not estimated from."""
    sentences = [sentence for line in lines for sentence in _sentences(line, pronouncer, Counter())]
    ngrams = [model.ngrams[0] | {(UNKNOWN,): (-1000.0, 0.0)}, model.ngrams[1]]  # used only where nothing else fits
    cut, syllables = [], 0
    for sentence, options in zip(sentences, _options(sentences, model.weights), strict=True):
        cut.append(segment(options, ngrams))
        syllables += sum(len(said) for word, said in _readings(sentence, cut[-1]) if word != UNKNOWN)
    return Segmented(cut, syllables)


def kneser_ney(counts: Mapping[tuple[str, str], int], weights: Mapping[str, float]) -> Ngrams:
    """An interpolated Kneser-Ney bigram. `weights` has the whole vocabulary, and smooths the unigrams."""
    sizes = Counter(counts.values())
    discount = (sizes[1] + 1) / (sizes[1] + 2 * sizes[2] + 2)
    predecessors, successors = Counter(second for _, second in counts), Counter(first for first, _ in counts)
    totals: Counter[str] = Counter()
    for (first, _), count in counts.items():
        totals[first] += count
    whole = sum(weights.values())
    unigrams = {
        word: (1 - LIST_SHARE) * predecessors[word] / len(counts) + LIST_SHARE * weights.get(word, 0) / whole
        for word in (START, END, *weights)
    }
    backoffs = {word: discount * successors[word] / total for word, total in totals.items()}
    return [
        {(word,): (math.log(p or 1e-99), math.log(backoffs.get(word, 1))) for word, p in unigrams.items()},
        {
            (first, second): (math.log((count - discount) / totals[first] + backoffs[first] * unigrams[second]), 0.0)
            for (first, second), count in counts.items()
        },
    ]


def segment(options: Sequence[Sequence[tuple[str, int]]], ngrams: Ngrams) -> list[str]:
    """Viterbi word segmentation. `options` has, for each position, the words that begin there and their lengths."""
    unigrams, bigrams = ngrams
    # At each place, for each word that ends there: the score, that word's back-off weight, and the words so far.
    best: list[dict[str, tuple[float, float, tuple]]] = [{} for _ in range(len(options) + 2)]
    best[0][START] = 0.0, unigrams[START,][1], ()
    for place, words in enumerate([*options, [(END, 1)]]):
        for word, length in words:
            (alone, backoff), top, before = unigrams[word,], -math.inf, ()
            for previous, (score, weight, chain) in best[place].items():
                known = bigrams.get((previous, word))
                score += known[0] if known else weight + alone
                if score > top:
                    top, before = score, chain
            best[place + length][word] = top, backoff, (before, word)
    found, chain = [], best[-1][END][2][0]
    while chain:
        chain, word = chain
        found.append(word)
    return found[::-1]


def _sentences(line: str, pronouncer: Language, seen: Counter[str]) -> Iterator[list[Phrase]]:
    """Split a line into sentences at whatever cannot be pronounced. The segmenter's words are counted in `seen`."""
    text = "".join(f" {token.form} " if token.kind == "letters" else token.form for token in tokenize(line))
    sentence: list[Phrase] = []
    joins = False
    for word in pronouncer.words(text):
        syllables = tuple((reading.base, reading.tone) for reading in word.readings)
        if not syllables:
            yield from [sentence] * bool(sentence)
            sentence, joins = [], False
            continue
        written = "".join(word.text.split())
        phrase = Phrase(written, syllables, len(written) == len(syllables) and bool(HANZI.fullmatch(written)))
        seen[written] += 1
        if joins and phrase.divisible:
            sentence[-1] = Phrase(sentence[-1].text + written, sentence[-1].syllables + syllables, True)
        else:
            sentence.append(phrase)
        joins = phrase.divisible and not word.pause_after
    yield from [sentence] * bool(sentence)


def _vocabulary(
    seen: Counter[str], rare: set[str], listed: Mapping[str, float], size: int, pronouncer: Language
) -> dict[str, tuple[TonalSyllable, ...]]:
    """Each word's syllables when it is said alone; none for the few that can be pronounced only in context."""
    words = {word: pronounce_word(word, pronouncer) for word in seen if word not in rare}
    for word in sorted(listed, key=listed.__getitem__, reverse=True):
        if len(words) >= size:
            break
        if word not in words and HANZI.fullmatch(word) and (syllables := pronounce_word(word, pronouncer)):
            words[word] = syllables
    characters = sorted(set(filter(HANZI.match, set("".join([*words, *rare])))) - words.keys())
    return words | {character: pronounce_word(character, pronouncer) for character in characters}


def _options(sentences: Iterable[list[Phrase]], words: Collection[str]) -> Iterator[list[list[tuple[str, int]]]]:
    """For each sentence, the `options` of `segment`. UNKNOWN stands for a character or whole word that is not known."""
    starts = {word[:length] for word in words for length in range(1, len(word))}
    known = {word: (word, len(word)) for word in words}  # shared by all occurrences, to save memory
    for sentence in sentences:
        options: list[list[tuple[str, int]]] = []
        for text, syllables, divisible in sentence:
            if not divisible:
                options += [[(text if text in known else UNKNOWN, len(syllables))], *([] for _ in syllables[1:])]
                continue
            for first in range(len(text)):
                options.append([] if text[first] in known else [(UNKNOWN, 1)])
                for stop in range(first + 1, len(text) + 1):
                    if (word := text[first:stop]) in known:
                        options[-1].append(known[word])
                    if word not in starts:
                        break
        yield options


def _readings(sentence: list[Phrase], words: list[str]) -> Iterator[tuple[str, tuple[TonalSyllable, ...]]]:
    """Each word of a segmented sentence with its syllables."""
    remaining = iter(words)
    for _, syllables, divisible in sentence:
        while syllables:
            word = next(remaining)
            length = (1 if word == UNKNOWN else len(word)) if divisible else len(syllables)
            yield word, syllables[:length]
            syllables = syllables[length:]


def _lexicon(
    sentences: list[list[Phrase]], cut: list[list[str]], citations: Mapping[str, tuple[TonalSyllable, ...]]
) -> Iterator[Pronunciation]:
    """The lexicon of each word's readings in the text, with sandhi. Its citation form counts as one more occurrence."""
    readings: dict[str, dict[tuple[TonalSyllable, ...], float]] = defaultdict(lambda: defaultdict(float))
    for word, syllables in citations.items():
        if syllables:
            readings[word].update(with_sandhi(word, syllables))
    for sentence, words in zip(sentences, cut, strict=True):
        for word, syllables in _readings(sentence, words):
            readings[word][syllables] += 1
    for word, counts in sorted(readings.items()):
        kept = {syllables: count for syllables, count in counts.items() if count >= RARE_READING * max(counts.values())}
        for syllables in sorted(kept, key=kept.__getitem__, reverse=True):
            yield Pronunciation(word, syllables, math.log(kept[syllables] / sum(kept.values())))
