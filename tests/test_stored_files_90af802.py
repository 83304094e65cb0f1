"""Files written by release 90af802 must give that release's results. See `checkpoints/90af802/README.md`.

Only the documented interface is used, so these tests need no change when the code behind it does.
"""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml

import tonemodel

FOLDER = Path(__file__).parent / "checkpoints" / "90af802"
CLIPS = ("one", "two", "phrase", "sentence")
DATA = {"layout": "table", "root": FOLDER / "clips", "alignments": FOLDER / "clips" / "syllables.ctm"}
WHISPER = "973afd24965f72e36ca33b3055d56a652f456b4d"  # the revision under the shipped tone_ctc


def moved(value):
    """The same plain values, with the absolute paths of the tiny encoders pointing into this checkout."""
    if isinstance(value, str):
        return re.sub(r"/\S+/(whisper|hubert)$", lambda path: str(FOLDER.resolve() / path[1]), value, flags=re.M)
    if isinstance(value, dict):
        return {key: moved(item) for key, item in value.items()}
    return value


def copy_checkpoint(source, target):
    contents = torch.load(source, weights_only=True)
    torch.save(contents | {"tonemodel": moved(contents["tonemodel"])}, target)
    return target


def checkpoint(name):
    if name.startswith("shipped_"):
        return name.removeprefix("shipped_")
    return copy_checkpoint(FOLDER / f"{name}.ckpt", Path(f"{name}.ckpt").resolve())


def copy_run(name):
    source = FOLDER / "stopped" / name
    shutil.copytree(source, "run")
    copy_checkpoint(source / "last.ckpt", "run/last.ckpt")
    Path("run/config.yaml").write_text(moved((source / "config.yaml").read_text()))


def exported(model, every=1, **settings):
    result = tonemodel.export(checkpoint=model, data=DATA, **settings)
    with np.load(result.folder / "posteriors.npz") as rows:
        found = {clip: rows[clip][::every] for clip in CLIPS}
        return found | {"labels": list(result.labels), "rows": [len(rows[clip]) for clip in CLIPS]}


def syllables(model):
    return exported(model, level="syllable")


def syllables_alone(model):
    return exported(model, level="syllable", alone=True)


def syllables_without_bigram(model):
    return exported(model, level="syllable", bigram=False)


def frames(model):
    return exported(model, every=5, level="frame")


def ctc(model):
    return exported(model)


def ctc_tones(model):
    return exported(model, units="tones")


def recognised(model):
    predictor, found = tonemodel.load(model), {}
    for clip in (*CLIPS, "clean"):
        heard = predictor.predict(FOLDER / "clips" / f"{clip}.flac")
        found[clip] = [(one.start, one.end, one.tone, *one.probabilities) for one in heard]
        found[f"{clip}_pinyin"] = [one.syllable or "-" for one in heard]
    return found


def aligned(model):
    result = tonemodel.align(checkpoint=model, data={"layout": "table", "root": FOLDER / "clips"})
    found = {one.id: [(each.start, each.end) for each in one.syllables] for one in result.utterances}
    return found | {"confidence": [result.confidence[clip] for clip in CLIPS]}


def features(recipe):
    result = tonemodel.extract_features(features=recipe, data=DATA)
    with np.load(result.folder / "features.npz") as rows:
        return {"sentence": rows["sentence"][::7], "rows": [len(rows[clip]) for clip in CLIPS]}


ENCODER = (syllables, frames, recognised)
CTC = (syllables, ctc, ctc_tones, recognised)
OUTPUTS = {
    "dilated": (*ENCODER, syllables_alone),
    "unet_bigram": (*ENCODER, syllables_without_bigram),
    "ensemble": ENCODER,
    "ensemble_packed": (*ENCODER, syllables_without_bigram),
    "isolated_bias": ENCODER,
    "encoder_pretrained": ENCODER,
    "student": ENCODER,
    "student_last": ENCODER,
    "ctc_frozen": CTC,
    "ctc_tuned": CTC,
    "ctc_tuned_hubert": CTC,
    "ctc_untimed": CTC,
    "ctc_companion": CTC,
    "tone_check": (syllables,),
    "syllable_mlp": (syllables,),
    "toneme_mlp": (syllables, frames),
    "msptm": (syllables,),
    "shipped_tone_check": (syllables,),
    "shipped_toneme_mlp": (syllables, frames),
    "shipped_msptm": (syllables,),
    "shipped_tone_ctc": (syllables, ctc),  # `predict` would choose its precision by the hardware
    "shipped_aligner": (aligned,),
}
RECIPES = """contour mel_pitch mfcc_pitch pitch_energy plp_pitch spline tandem telephone telephone_sentence
    telephone_sequential telephone_speaker tone_encoder two_stream""".split()


def assert_same(found, file, prefix, rtol=0):
    with np.load(FOLDER / "outputs" / f"{file}.npz") as stored:
        expected = {key.split("/")[1]: stored[key] for key in stored if key.split("/")[0] == prefix}
    assert found.keys() == expected.keys()
    for key, values in expected.items():
        assert np.shape(found[key]) == values.shape, key
        if values.dtype.kind == "f":
            np.testing.assert_allclose(found[key], values, atol=1e-3, rtol=rtol, err_msg=key)
        else:
            assert list(found[key]) == values.tolist(), key


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("name", "output"),
    [pytest.param(name, one, id=f"{name}-{one.__name__}") for name, outputs in OUTPUTS.items() for one in outputs],
)
def test_a_checkpoint_gives_the_results_of_its_release(name, output):
    if name == "shipped_tone_ctc":
        from huggingface_hub import try_to_load_from_cache

        if not isinstance(try_to_load_from_cache("openai/whisper-small", "model.safetensors", revision=WHISPER), str):
            pytest.skip(f"needs 1 GB of weights: hf download openai/whisper-small --revision {WHISPER}")
    assert_same(output(checkpoint(name)), name, output.__name__)


@pytest.mark.parametrize("name", ["tone_check", "shipped_tone_check"])
def test_check_gives_the_scores_of_the_release(name):
    """Unless the syllable is wrong, `heard` now takes the evidence of `tone_encoder` too."""
    result = tonemodel.check(checkpoint=checkpoint(name), word_checkpoint=None, data=DATA)
    with np.load(FOLDER / "outputs" / f"{name}.npz") as stored:
        for clip in CLIPS:
            for one, (start, end, heard, score) in zip(result.checks[clip], stored[f"checked/{clip}"], strict=True):
                assert (one.start, one.end, one.score) == pytest.approx((start, end, score), abs=1e-3)
                assert one.verdict != "wrong" or score >= 0.244 or one.heard == heard  # the release's threshold


@pytest.mark.parametrize("recipe", RECIPES)
def test_a_recipe_gives_the_features_of_the_release(recipe):
    assert_same(features(recipe), "features", recipe, rtol=1e-3)


@pytest.mark.parametrize(("name", "rounding"), [("msptm_em", 5e-3), ("msptm", 1e-4)])
def test_a_stopped_msptm_run_ends_with_the_weights_of_the_unbroken_one(cli, name, rounding):
    """Another CPU rounds differently. Adam's first steps magnify that to 0.002, where training moves weights by 0.1."""
    copy_run(name)
    assert ("epoch 1/3" in cli("train", "resume=run").err) == (name == "msptm_em")
    resumed, unbroken = (tonemodel.load(one).model.state_dict() for one in ("run", FOLDER / "msptm.ckpt"))
    torch.testing.assert_close(resumed, unbroken, atol=rounding, rtol=1e-4, equal_nan=True)
    assert_same(syllables("run"), "msptm", "syllables")


@pytest.mark.parametrize("name", ["tone_encoder", "teacher", "tone_ctc"])
def test_a_stopped_network_run_resumes_and_finishes(cli, name):
    copy_run(name)
    assert_same(syllables("run/last.ckpt"), "stopped", name)
    before = tonemodel.load("run/last.ckpt").model.state_dict()

    said = cli("train", "resume=run").err
    assert "epoch 3/3" in said
    assert "epoch 1/3" not in said and "epoch 2/3" not in said

    # Two steps were left, at a rate that has fallen almost to zero. A new start or schedule would go much further.
    after = tonemodel.load("run/last.ckpt").model.state_dict()
    changes = [(after[key] - before[key]).abs().max() for key in before if before[key].ndim == 2]
    assert 0 < max(changes) < 0.005
    unbroken = json.loads((FOLDER / "outputs" / "unbroken_accuracy.json").read_text())[name]
    assert json.loads(Path("run/metrics.json").read_text())["tone_accuracy"] == pytest.approx(unbroken, abs=0.05)
    assert np.isfinite(syllables("run")["sentence"]).all()


def test_a_stopped_fine_tuning_resumes_although_a_model_of_another_kind_has_replaced_its_start(cli):
    """As when a release replaces a shipped model. With `init=`, `config.yaml` has neither settings nor features."""
    copy_run("tone_encoder")
    start, path = checkpoint("ctc_tuned"), Path("run/config.yaml")
    fine_tuning = {"init": str(start), "model": {"name": "tone_encoder"}, "features": None}
    path.write_text(yaml.safe_dump(yaml.safe_load(path.read_text()) | fine_tuning))
    before = tonemodel.load("run/last.ckpt").model.state_dict()

    said = cli("train", "resume=run").err
    assert "epoch 3/3" in said and "epoch 2/3" not in said
    after = tonemodel.load("run/last.ckpt").model.state_dict()
    assert after.keys() == before.keys()
    assert 0 < max((after[key] - before[key]).abs().max() for key in before if before[key].ndim == 2) < 0.005
