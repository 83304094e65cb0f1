"""`decode asr=`: Whisper proposes hypotheses, and a CTC model's syllable and tone scores choose among them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from tonemodel.config.records import DecodeConfig
from tonemodel.corpus.records import Utterance
from tonemodel.errors import TonemodelError
from tonemodel.evaluation.error_rates import Tokens, edits, measures_of, tokens_of
from tonemodel.formats.kaldi import table_key
from tonemodel.formats.nbest import Hypothesis
from tonemodel.inference.predictor import load
from tonemodel.languages.registry import require_mandarin
from tonemodel.models.neural.ensemble import Ensemble
from tonemodel.pipelines.corpora import Corpus
from tonemodel.pipelines.matrices import in_table_order
from tonemodel.pipelines.output import Output
from tonemodel.pipelines.recognition import Recognition
from tonemodel.pipelines.results import RecognitionResult
from tonemodel.search.asr.choice import SpeechPiece, ranked
from tonemodel.search.asr.recogniser import transcribed_pieces
from tonemodel.search.asr.scores import AsrWeights, Rescored
from tonemodel.search.asr.whisper import BEAM, PROMPT, Whisper
from tonemodel.search.tuning import tune

_TUNING_ROUNDS = 2  # the weights decide which edits are tried, so each round adds candidates

_Pieces = tuple[Utterance, list[SpeechPiece]]


def run(config: DecodeConfig, asr: str, out: Output) -> RecognitionResult:
    weights = AsrWeights(**{key: getattr(config, key) for key in config.changed(*AsrWeights._fields)})
    beam, prompt = config.asr_beam, config.asr_prompt
    predictor = load(config.checkpoint, config.device, config.cache, config.allow_code)
    model, name = predictor.model, predictor.checkpoint.name
    require_mandarin(model.inventory, "asr=")
    if not (isinstance(model, Ensemble) and model.has_ctc):
        raise TonemodelError(f"asr= needs a CTC model, and this checkpoint is a {name}. Use checkpoint=tone_ctc.")
    prompt = PROMPT if prompt is None else "" if prompt == "none" else prompt
    whisper = Whisper(asr, BEAM if beam is None else beam, prompt, str(model.device))
    corpus = Corpus.of(config, out, predictor.checkpoints)
    utterances, skipped = in_table_order(corpus.selected()), corpus.skipped
    results = Recognition(config, out, corpus, utterances)

    found: Iterable[_Pieces]
    found = transcribed_pieces(predictor.features(utterances, skipped), model, whisper, corpus.cache, skipped)
    if config.tune:
        found = list(found)
        weights = _tuned(found, results, weights, config.tune)
    first_pass = {}
    for utterance, pieces in found:
        candidates = [piece.candidates(weights, corpus.pronouncer) for piece in pieces]
        first_pass[table_key(utterance.id)] = _tokens([own[0] for own in candidates])
        choices = ranked(candidates, weights, max(config.nbest, 1))
        timed = [piece.timed(best.words) for piece, best in zip(pieces, choices[0], strict=True)]
        words, syllables = ([interval for pair in timed for interval in pair[side]] for side in (0, 1))
        results.add_words(utterance, words, syllables, [_hypothesis(choice, weights) for choice in choices])
    settings = {"model": name, "asr": asr, "asr_beam": whisper.beam, **weights._asdict()}
    result = results.finish("decode", settings, first_pass)
    return replace(result, tuned=weights._asdict()) if config.tune else result


def _tuned(found: Sequence[_Pieces], results: Recognition, weights: AsrWeights, method: str) -> AsrWeights:
    known = [(results.references[key], own) for u, own in found if (key := table_key(u.id)) in results.references]
    pools: list[list[list[Rescored]]] = [[[] for _ in pieces] for _, pieces in known]
    for _ in range(_TUNING_ROUNDS if known else 0):
        for (_, pieces), own in zip(known, pools, strict=True):
            for piece, pool in zip(pieces, own, strict=True):
                pool[:] = dict.fromkeys([*pool, *piece.candidates(weights, results.corpus.pronouncer)])
        weights = tune(_error_counter([reference for reference, _ in known], pools), weights, method)
    return weights


def _error_counter(references: Sequence[Tokens], pools: Sequence[list[list[Rescored]]]) -> Callable[[AsrWeights], int]:
    """A function from weights to the count of character errors, or of syllable errors if there are no hanzi."""
    measure = measures_of(references)[0]

    @cache
    def errors(number: int, places: tuple[int, ...]) -> int:
        chosen = [pool[place] for pool, place in zip(pools[number], places, strict=True)]
        return edits(references[number][measure], _tokens(chosen)[measure]).errors

    tables = [[np.array([(one.whisper, *one.terms) for one in pool]) for pool in own] for own in pools]

    def count(weights: AsrWeights) -> int:
        vector = np.array([1, *weights])
        return sum(errors(n, tuple(int((table @ vector).argmax()) for table in own)) for n, own in enumerate(tables))

    return count


def _tokens(choice: Sequence[Rescored]) -> Tokens:
    words = [word for candidate in choice for word in candidate.words]
    return tokens_of(" ".join(word.text for word in words), [r.pinyin for word in words for r in word.readings])


def _hypothesis(choice: Sequence[Rescored], weights: AsrWeights) -> Hypothesis:
    words = tuple(word.text for candidate in choice for word in candidate.words)
    return Hypothesis(words, sum(one.acoustic(weights) for one in choice), sum(one.language(weights) for one in choice))
