"""Chooses the reading of a polyphone with a log-linear model. `checkpoints/polyphones.md` describes its training.

A candidate reading is scored by its votes, which say whether the dictionaries, the rules and g2pM's network favour it,
and by cues, which name what surrounds the character.
"""

import math
from collections import defaultdict
from functools import cache, lru_cache
from importlib import resources
from typing import NamedTuple

from tonemodel.languages.mandarin import lexicon
from tonemodel.languages.mandarin.g2pm import network
from tonemodel.languages.mandarin.lexicon import syllable
from tonemodel.languages.mandarin.sentence import Neighbours, Sentence, Tagged
from tonemodel.languages.words import Reading, citation

PolyphoneWeights = dict[str, dict[str, float]]
"""Feature weights by owner. Votes belong to `SHARED` and to a character, and cues to a reading, such as 长chang2."""
SHARED = "*"

_OFFERED = math.log(20)  # a reading whose score is this close to the best is offered to the aligner
_NETWORK_RANGE = 12.0  # a reading that the network puts further below its best counts as this far below
_ONE_USUAL_READING = frozenset("的了和上大万王把会与")  # frequent as words, and hardly ever with another
_SURNAMES = {
    entry[0]: entry[1:]
    for entry in """
    曾zeng1 单shan4 解xie4 区ou1 仇qiu2 查zha1 朴piao2 任ren2 华hua4 纪ji3 盖ge3 缪miao4 翟zhai2 覃qin2 乐yue4 燕yan1
    种chong2 召shao4 葛ge3 应ying1 宁ning4 过guo1 那na1 阚kan4 卜bu3 柏bai3 肖xiao1 沈shen3 贾jia3 薄bo2 都du1 尉wei4
    """.split()
}


class Site(NamedTuple):
    """One character of a sentence, with the reading that the dictionaries or the rules propose for it."""

    sentence: Sentence
    at: int  # in `sentence.text`
    written: str  # in the text's own script
    word: Tagged
    place: int  # in `word`
    part: str  # the listed word that holds the character, or else the character itself
    around: Neighbours  # of `part`
    proposal: Reading | None  # None for an unknown character
    source: str  # of the proposal: `lexicon.sources` of a listed word, "rule", "usual" or "fixed"

    @property
    def character(self) -> str:
        return self.word.text[self.place]

    @property
    def style(self) -> str:
        """Conversation has other readings than the written prose that g2pM's network learnt from."""
        return "spoken" if self.sentence.is_conversation(self.at) else "written"


def choose(site: Site, weights: PolyphoneWeights | None = None) -> Reading | None:
    """The likeliest reading, with the other likely ones as its alternatives. The default `weights` are the shipped."""
    proposal, names = site.proposal, candidates(site)
    if not proposal or not names:
        return proposal
    weights = weights or _shipped()
    if names[0] == proposal.pinyin and not _in_doubt(site, names[1:], weights):
        return proposal if site.written == site.character else citation(syllable(names[0]))
    scores = _scores(site, names, weights)
    ranked = sorted(zip(scores, names, strict=True), key=lambda pair: -pair[0])
    offered = {*proposal.alternatives, (proposal.base, proposal.tone)}
    return citation(
        *(syllable(name) for score, name in ranked if ranked[0][0] - score < _OFFERED or syllable(name) in offered)
    )


def _in_doubt(site: Site, rivals: tuple[str, ...], weights: PolyphoneWeights) -> bool:
    """Whether to run the model. To save time, a word with one usual reading stands unless something opposes it."""
    assert site.proposal
    character, text, at = site.character, site.sentence.text, site.at
    if len(site.part) > 1 and not site.proposal.alternatives:
        opposing = [f"in {site.part}"]
    elif site.word.text in _ONE_USUAL_READING:
        opposing = [f"L {text[max(at - 1, 0) : at]}", f"R {text[at + 1 : at + 2]}"]
    else:
        return bool(rivals)
    if any(weights.get(character + name, {}).get(cue, 0) > 0 for name in rivals for cue in opposing):
        return True
    return any(name in rivals for name in _overlapping(site))


def candidates(site: Site) -> tuple[str, ...]:
    """The tonal syllables to choose from; none if the proposal stands."""
    character, proposal = site.character, site.proposal
    if not proposal or site.source == "fixed":
        return ()
    if site.written == character and not proposal.alternatives and character not in network().readings:
        return ()
    return _candidates(character, site.written, proposal, len(site.part) > 1)


@lru_cache(maxsize=65536)
def _candidates(character: str, written: str, proposal: Reading, listed: bool) -> tuple[str, ...]:
    proposed = [proposal.pinyin, *(f"{base}{tone}" for base, tone in proposal.alternatives)]
    names = list(dict.fromkeys([*proposed, *network().readings.get(character, ())]))
    if listed and proposal.tone == 5:  # the corpora disagree on neutral tones, so there the dictionaries decide
        names = [name for name in names if name == proposal.pinyin or name[:-1] != proposal.base]
    if written != character:  # 髮 and 隻 are less ambiguous than 发 and 只
        settled = lexicon.traditional_readings(written)
        allowed = {*settled, *((base, 5) for base, _ in settled)}
        names = [name for name in names if syllable(name) in allowed] or [f"{b}{t}" for b, t in settled[:1]]
    return () if names == [proposal.pinyin] else tuple(names)


def votes(site: Site, names: tuple[str, ...]) -> list[dict[str, float]]:
    """For each candidate, the features that mean the same for every character."""
    assert site.proposal
    character, listed, style = site.character, len(site.part) > 1, site.style
    kind = f"{style} {'listed' if listed else 'alone'}"
    place = "word" if site.part == site.word.text else "part"
    found: dict[str, dict[str, float]] = defaultdict(dict)
    unsure = "?" * bool(listed and site.proposal.alternatives)
    found[site.proposal.pinyin] |= {f"proposed {kind}": 1, f"proposed {style} {site.source}{unsure} {place}": 1}
    for base, tone in site.proposal.alternatives:
        found[f"{base}{tone}"]["listed option" if listed else "likely option"] = 1
    for name in _overlapping(site):
        found[name]["overlap listed" if listed else "overlap"] = 1
    if not listed and not site.place and site.word.tag.startswith("nr") and character in _SURNAMES:
        found[_SURNAMES[character]]["surname"] = 1
    logits = network().logits(site.sentence.encoded[site.at], character)
    best = max(logits.values(), default=0.0)
    for name, logit in logits.items():
        found[name][f"network odds {style}"] = math.exp(logit - best)
        found[name][f"network {kind}"] = max(1 + (logit - best) / _NETWORK_RANGE, 0) * 2
    return [found[name] for name in names]


def _overlapping(site: Site) -> list[str]:
    """The character's readings in the listed words that it forms with its neighbours, other than its own word."""
    found = []
    for back, length in (1, 2), (0, 2), (2, 3), (1, 3), (0, 3):
        word = site.sentence.text[site.at - back : site.at - back + length] if back <= site.at else ""
        if word != site.part and len(word) == length and lexicon.is_word(word):
            found += [reading.pinyin for reading in (lexicon.word_readings(word) or ())[back : back + 1]]
    return found


def cues(site: Site) -> list[str]:
    """The names of what surrounds the character."""
    text, at, word = site.sentence.text, site.at, site.word
    left, right = text[max(at - 2, 0) : at], text[at + 1 : at + 3]
    near = [f"L {left[-1:]}", f"R {right[:1]}", f"LL {left}", f"RR {right}", f"word {word.text}"]
    if len(site.part) > 1:
        return [f"in {site.part}", *near, f"in {site.part} L {left[-1:]}", f"in {site.part} R {right[:1]}"]
    style = site.style
    before, after, next_but_one = (neighbour.tag for neighbour in site.around)
    place = "only" if len(word.text) == 1 else "last" if site.place == len(word.text) - 1 else min(site.place, 1)
    return [
        *(f"alone {style}", *near, f"place {style} {place}", f"place {place} {word.tag[:2]}"),
        *(f"before {before[:2]}", f"after {after[:2]}", f"between {before[:1]} {after[:1]}"),
        f"then {after[:1]} {next_but_one[:1]}",
    ]


def _scores(site: Site, names: tuple[str, ...], weights: PolyphoneWeights) -> list[float]:
    character, present, scores = site.character, cues(site), []
    shared, own = weights[SHARED], weights.get(character, {})
    for name, values in zip(names, votes(site, names), strict=True):
        score = sum(filter(None, map(weights.get(character + name, {}).get, present)))
        scores.append(score + sum((shared.get(vote, 0) + own.get(vote, 0)) * value for vote, value in values.items()))
    return scores


def parse_weights(text: str) -> PolyphoneWeights:
    """The weights in lines of tab-separated fields: an owner, and then each feature followed by its weight."""
    rows = (line.split("\t") for line in text.splitlines())
    return {row[0]: dict(zip(row[1::2], map(float, row[2::2]), strict=True)) for row in rows}


@cache
def _shipped() -> PolyphoneWeights:
    return parse_weights((resources.files("tonemodel.checkpoints") / "polyphones.tsv").read_text(encoding="utf-8"))
