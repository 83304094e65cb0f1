"""Force-aligns recordings, and flags transcripts that do not match their audio."""

from tonemodel.alignment.cache import AlignmentStore
from tonemodel.alignment.result import write_mismatches
from tonemodel.config.records import AlignConfig
from tonemodel.corpus.alignments import write_ctms, write_textgrids
from tonemodel.corpus.tiers import Tiers
from tonemodel.errors import require
from tonemodel.files import safe_name
from tonemodel.formats.tables import write_table
from tonemodel.inference.aligner import Aligner
from tonemodel.inference.predictor import load
from tonemodel.pipelines.clips import takes_recordings
from tonemodel.pipelines.corpora import Corpus, require_some
from tonemodel.pipelines.matrices import in_table_order
from tonemodel.pipelines.output import Output, writes_folder
from tonemodel.pipelines.results import AlignmentResult


@takes_recordings
@writes_folder
def run(config: AlignConfig, out: Output) -> AlignmentResult:
    require(not config.data.alignments, "align computes the alignments, so data.alignments has no meaning here.")
    require(config.text or not config.files, "align needs what was said, as in: tonemodel align clip.wav text=你好")
    out.claim("syllables.ctm", "words.ctm", "characters.ctm", "confidence.tsv", "mismatches.tsv", "skipped.tsv")
    checkpoint = load(config.checkpoint, config.device, allow_code=config.allow_code).checkpoint
    aligner = Aligner(checkpoint).backend
    corpus = Corpus.of(config, None, [checkpoint])
    utterances, folder, skipped = corpus.selected(), out.draft, corpus.skipped
    out.claim(*(f"{safe_name(utterance.recording or utterance.id)}.TextGrid" for utterance in utterances))
    corpus.check_texts(utterances)
    aligned = AlignmentStore(aligner, corpus.cache).align(utterances, corpus.pronouncer, skipped)
    require_some(len(aligned), "align", skipped)

    write_textgrids(folder, timed := [utterance for utterance, _ in aligned])
    words, characters = write_ctms(folder, {u.id: Tiers.from_words(u.words) for u in in_table_order(timed)})
    rows = [
        (utterance.id, f"{alignment.confidence:.4f}", int(alignment.suspect), utterance.text or "")
        for utterance, alignment in sorted(aligned, key=lambda pair: (not pair[1].suspect, pair[1].confidence))
    ]
    write_table(folder / "confidence.tsv", ("utterance", "confidence", "flagged", "text"), rows)
    mismatches = {utterance.id: alignment.mismatches for utterance, alignment in aligned if alignment.mismatches}
    write_mismatches(folder, mismatches)
    skipped.report(folder)
    syllables = sum(len(utterance.syllables) for utterance in timed)
    confidence = {utterance.id: alignment.confidence for utterance, alignment in aligned}
    flagged = [utterance.id for utterance, alignment in aligned if alignment.suspect]
    counts = {"utterances": len(timed), "syllables": syllables}
    return AlignmentResult(
        folder, counts, list(skipped), timed, confidence, flagged, mismatches, words=words, characters=characters
    )
