import re
import shutil
import subprocess

import numpy as np
import pytest
from scipy.stats import norm

from tonemodel.evaluation.error_rates import comparison, edits, error_rates, matched_pairs, tokens_of

needs_sctk = pytest.mark.skipif(not shutil.which("sctk"), reason="NIST's sctk is not installed")


def corrupted(sentences, rate, seed):
    random = np.random.default_rng(seed)

    def change(token):
        return random.choice(list("abcd"), random.integers(3)).tolist() if random.random() < rate else [token]

    return [[new for token in sentence for new in change(token)] for sentence in sentences]


def sclite(folder, name, references, hypotheses):
    for file, sentences in ("reference", references), (name, hypotheses):
        (folder / file).write_text("".join(f"{' '.join(s)} (a_{n:03})\n" for n, s in enumerate(sentences)))
    command = f"sctk sclite -r reference trn -h {name} trn -i spu_id -o pra sgml".split()
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    rows = re.findall(r"Scores: \(#C #S #D #I\) \d+ (\d+) (\d+) (\d+)", (folder / f"{name}.pra").read_text())
    return [tuple(map(int, row)) for row in rows]


REFERENCES = [np.random.default_rng(n).choice(list("abcd"), 1 + n % 25).tolist() for n in range(200)]


@needs_sctk
def test_counts_equal_sclites(tmp_path):
    hypotheses = corrupted(REFERENCES, 0.6, 0)
    ours = [tuple(part.sum() for part in edits(*pair)) for pair in zip(REFERENCES, hypotheses, strict=True)]
    assert ours == sclite(tmp_path, "one", REFERENCES, hypotheses)


@needs_sctk
def test_the_matched_pair_statistic_equals_that_of_sc_stats(tmp_path):
    systems = {"one": corrupted(REFERENCES, 0.24, 1), "two": corrupted(REFERENCES, 0.2, 2)}
    for name, hypotheses in systems.items():
        sclite(tmp_path, name, REFERENCES, hypotheses)
    alignments = b"".join((tmp_path / f"{name}.sgml").read_bytes() for name in systems)
    subprocess.run("sctk sc_stats -p -t mapsswe -v -n out".split(), input=alignments, cwd=tmp_path, capture_output=True)
    theirs = re.search(r"Z Stat: *(-?[\d.]+)", (tmp_path / "out.stats.mapsswe").read_text())
    ours = matched_pairs(*(list(map(edits, REFERENCES, hypotheses)) for hypotheses in systems.values()))
    assert ours == pytest.approx(float(theirs[1]), abs=2e-3)


def test_each_measure_counts_its_own_tokens():
    reference = tokens_of("買了3本書。", "mai3 le5 san1 ben3 shu1".split())
    heard = tokens_of("卖 了 三本 书 啊", "mai4 le5 san1 ben3 su1 a5".split())
    rates = error_rates({"a": reference, "unheard": reference}, {"a": heard})
    names = "character", "tonal_syllable", "base_syllable", "tone"
    assert [rates[f"{name}_error_rate"] for name in names] == [0.4, 0.6, 0.4, 0.4]
    toneless = error_rates({"a": reference}, {"a": tokens_of("mai le", ["mai", "le"])})
    assert list(toneless["counts"]) == ["base_syllable"]


def test_a_system_that_wins_every_segment_alike_is_significantly_better():
    references = {str(number): tokens_of("", ["ni2", "hao3"]) for number in range(36)}
    baseline = dict.fromkeys(references, tokens_of("", ["ni2", "hao4"]))
    found = comparison(references, references, baseline)
    assert found["tone"] == pytest.approx({"error_rate": 0.5, "reduction": 1, "p": 2 * norm.sf(6)})
    assert found["base_syllable"]["p"] == 1


def test_a_system_with_empty_output_has_every_token_wrong():
    rates = error_rates({"a": tokens_of("你好", ["ni2", "hao3"])}, {"a": tokens_of("", [])})
    assert rates["character_error_rate"] == rates["tone_error_rate"] == 1


def test_speaker_labels_and_event_markers_are_not_counted():
    assert tokens_of("甲：[COUGH] 早 <unk> 上（笑）好", [])["character"] == ["早", "上", "好"]


def test_a_few_segments_cannot_be_significant():
    references = {str(size): tokens_of("", ["ma1"] * size) for size in (3, 4, 5)}
    baseline = {str(size): tokens_of("", ["ma2"] * size) for size in (3, 4, 5)}
    assert comparison(references, references, baseline)["tone"]["p"] == 2 / 2**3  # all three favour one system
