import csv
from pathlib import Path

import pytest
import torch
from runs import weights

from tonemodel import load
from tonemodel.corpus.demo import demo_corpus


def test_wrong_labels_are_removed_and_listed(cli, feature_cache):
    lines, wrong = [], set()
    for u in demo_corpus(feature_cache):
        for s in u.syllables:
            spoil = u.split == "train" and len(lines) % 25 == 0
            lines.append(f"{u.id} 1 {s.start} {s.end - s.start} {s.base}{s.tone % 4 + 1 if spoil else s.tone}")
            wrong |= {(u.id, f"{s.start:.3f}")} if spoil else set()
    Path("labels.ctm").write_text("\n".join(lines))
    words = ["model=sptm", "trainer.max_epochs=0", "data.alignments=labels.ctm"]
    cli("train", *words, "varieties.rounds=2", "varieties.matrix=true", "out=run")

    with Path("run/varieties.tsv").open() as file:
        listed = [(row["utterance"], row["start"]) for row in csv.DictReader(file, delimiter="\t")]
    assert len(wrong & set(listed)) > 0.9 * len(wrong)
    assert len(wrong & set(listed[: len(wrong)])) > 0.7 * len(wrong)

    matrix = load("run").model.variety_matrix
    torch.testing.assert_close(matrix.sum(-1), torch.ones(6, 5))
    assert matrix[5, :4].argmax(-1).tolist() == [0, 1, 2, 3]

    first = weights("run/model.ckpt")
    cli("train", "resume=run")
    torch.testing.assert_close(weights("run/model.ckpt"), first, rtol=0, atol=0)


@pytest.mark.parametrize("model", ["tone_mlp", "hmm"])
def test_other_kinds_refuse_them(cli, model):
    assert "for syllable scorers" in cli("train", f"model={model}", "varieties.rounds=1", fails=True).err
