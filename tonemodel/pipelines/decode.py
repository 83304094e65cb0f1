"""First-pass recognition of a corpus, with optional speaker adaptation and tone scores."""

from tonemodel.config.records import FOR_TEXTS, DecodeConfig
from tonemodel.errors import TonemodelError, existing, file_error, require
from tonemodel.formats.arpa import Ngrams, read_arpa
from tonemodel.formats.lattice import Label
from tonemodel.inference.predictor import joint_features, load
from tonemodel.languages.language import Language
from tonemodel.models.trajectory.msptm import MSPTM
from tonemodel.pipelines.adaptation import Adaptation
from tonemodel.pipelines.clips import takes_recordings
from tonemodel.pipelines.consensus import voting_of, voting_settings
from tonemodel.pipelines.corpora import Corpus
from tonemodel.pipelines.matrices import in_table_order
from tonemodel.pipelines.output import Output, writes_folder
from tonemodel.pipelines.recognition import Recognition, claim_results, lattice_name
from tonemodel.pipelines.results import RecognitionResult
from tonemodel.progress import note
from tonemodel.search.decoder.beam import Pruning
from tonemodel.search.decoder.one_pass import TONE_WEIGHT, Decoder, acoustics_of
from tonemodel.search.lm.lexicon import Pronunciation, pronounce_words, read_lexicon

_SEARCH_KEYS = ("lexicon", "lm", "tone_model", "adaptation", "acoustic_scale", *Pruning._fields)
_ASR_KEYS = ("asr_beam", "asr_prompt", "syllable_weight", "syllable_bonus", "edit_weight", "tune")


@takes_recordings
@writes_folder
def run(config: DecodeConfig, out: Output) -> RecognitionResult:
    voting = voting_of(config)
    claim_results(config, out, voting)
    if config.asr is not None:
        require(not voting, "with asr=, write nbest=10, and give nbest.tsv to: tonemodel rescore consensus=true")
        for key in config.changed(*_SEARCH_KEYS):
            hint = "Whisper's beam is asr_beam=." if key == "beam" else "Leave it out."
            raise TonemodelError(f"{key} does not apply with asr=, where Whisper searches. {hint}")
        from tonemodel.pipelines import decode_asr  # its dictionaries are slow to load

        return decode_asr.run(config, config.asr, out)
    for key in config.changed(*_ASR_KEYS):
        raise TonemodelError(f"{key} applies only with asr=, as in asr=openai/whisper-small.")
    require(config.tone_model or config.tone_weight is None, "tone_weight needs a tone_model.")
    predictor = load(config.checkpoint, config.device, config.cache, config.allow_code)
    acoustics = acoustics_of(predictor.model, predictor.checkpoint.name)
    adaptation = Adaptation.from_settings(predictor, config.adaptation)
    tones = load(config.tone_model, "cpu", config.cache, config.allow_code) if config.tone_model else None
    tone_model = tones.model if tones else None
    if not isinstance(tone_model, MSPTM | None):
        raise TonemodelError("tone_model must be a trajectory model (sptm or msptm). Use any other with rescore.")
    predictors = [predictor, tones] if tones else [predictor]
    corpus = Corpus.of(config, out, [one.checkpoint for one in predictors])
    utterances, skipped = in_table_order(corpus.selected()), corpus.skipped
    results = Recognition(config, out, corpus, utterances, config.lm)
    if not (results.references or adaptation or (config.lm and not config.lexicon)):
        config.warn_of_unused("there is no text to pronounce", *FOR_TEXTS)
    out.claim(*map(lattice_name, utterances))
    decoder = Decoder(
        acoustics,
        *_vocabulary(config, corpus.pronouncer),
        config.acoustic_scale,
        config.word_penalty,
        Pruning(config.beam, config.max_active, config.lattice_beam),
        tone_model,
        TONE_WEIGHT if config.tone_weight is None else config.tone_weight,
        corpus.inventory,
    )
    if adaptation:
        adaptation.fit(utterances, decoder, corpus.pronouncer, skipped)
    stores = [one.store for one in predictors]
    for utterance, (frames, *tone_frames) in joint_features(stores, utterances, skipped, "Decoding"):
        if adaptation and utterance.id in adaptation.enrolled:
            continue
        try:
            scores = adaptation.scores(utterance, frames) if adaptation else acoustics.scores(frames)
            lattice = decoder.decode(scores, *tone_frames)
        except TonemodelError as error:
            skipped.add(utterance.id, utterance.audio.path, str(error))
        else:
            results.add(utterance, [lattice], voting)
    settings = {"model": predictor.checkpoint.name, "parameters": predictor.model.parameter_count()}
    weights = {"acoustic_scale": decoder.scale, "word_penalty": decoder.penalty, "tone_weight": decoder.tones.weight}
    return results.finish("decode", settings | weights | voting_settings(voting))


def _vocabulary(config: DecodeConfig, pronouncer: Language) -> tuple[list[Pronunciation] | None, Ngrams | None]:
    """The words that the lexicon and the language model have in common. Without a lexicon, one is generated."""
    lexicon = read_lexicon(existing(config.lexicon, "lexicon"), pronouncer.inventory) if config.lexicon else None
    if not config.lm:
        return lexicon, None
    path = existing(config.lm, "lm")
    ngrams = read_arpa(path)
    if len(ngrams) > 2:
        note(f"{path}: the search uses the bigrams, and the whole {len(ngrams)}-gram model rescores its lattices.")
    words = [word for (word,) in ngrams[0] if Label(word).spoken]
    lexicon = lexicon or pronounce_words(words, pronouncer)
    kept = [entry for entry in lexicon if (entry.word,) in ngrams[0]]
    if not kept:
        raise file_error(
            path, "none of its words has a pronunciation. Write them in hanzi or pinyin, or give lexicon=."
        )
    pronounced = {entry.word for entry in lexicon}
    unpronounced, unlisted = [word for word in words if word not in pronounced], sorted(pronounced.difference(words))
    for missing, what in (unpronounced, "no pronunciation"), (unlisted, f"no probability in {path}"):
        if missing:
            note(f"Left out {len(missing)} words that have {what}, such as '{missing[0]}'.")
    return kept, ngrams
