"""Every model through every verb that takes it, on a simulated GPU, with the results of the CPU."""

from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
import torch
from encoders import tiny_encoder
from gpu import simulated_gpu
from runs import weights

from tonemodel.corpus.demo import demo_corpus
from tonemodel.models.registry import MODELS

DATA = "data.utterances=20"
TRAJECTORY = "model.em_passes=1 model.leaves=6 model.min_leaf_syllables=8 model.duration_components=1"
TRUNK = "model.width=8 model.hidden=8 model.dilations=[1]"
TINY = {
    "hats": "model.context=2 model.bands=2 model.band_hidden=2 model.hidden=4",
    "hmm": "model.components=1 model.monophone_passes=1 model.em_passes=1",
    "mgcpm": "model.components=2 model.passes_per_size=1",
    "msptm": f"{TRAJECTORY} model.curves=2 model.kmeans_passes=1",
    "sptm": TRAJECTORY,
    "supratone": "varieties.matrix=true",
    "syllable_gmm": "model.components=2 model.passes_per_size=1",
    "syllable_mlp": "model.descriptors=[points,robust,duration]",
    "tone_ctc": f"{TRUNK} features.pretrained.tuned_layers=1",
    "tone_encoder": TRUNK,
    "tone_hmm": "model.components=1 model.em_passes=1 model.leaves=6 model.min_leaf_syllables=8",
    "tone_mlp": "model.hidden=[8] model.delays=[4]",
    "toneme_mlp": "model.hidden=[8] model.delays=[4]",
    "word_prosody": "model.components=2 model.min_count=2 model.max_mixtures=20",
}
EM_ALONE = {"tone_hmm", "word_prosody"}
DECODERS = {"hats", "hmm", "tone_ctc", "toneme_mlp"}
ON_MPS = {"hats", "tone_ctc", "tone_encoder", "tone_mlp", "toneme_mlp"}


def results(cli, name, device, words, clip):
    """The weights and the outputs of all verbs. `accelerator: auto` must find the GPU by itself."""
    with nullcontext() if device == "cpu" else simulated_gpu(device) as transfers:

        def run(*command):
            before = transfers and transfers.uploads
            outcome = cli(*command)
            if transfers:
                assert ("runs on the CPU" in outcome.err) == (device == "mps" and name not in ON_MPS)
                assert "runs on the CPU" in outcome.err or transfers.uploads > before
            return outcome

        run("train", *words, f"out={device}/run")
        model = ["checkpoint=cpu/run", f"device={device}"]
        data = [DATA, "data.split=dev"]
        run("evaluate", *model, *data, f"out={device}")
        run("export", *model, *data, f"out={device}/export")
        if name in DECODERS:
            run("decode", *model, *data, "max_active=50", f"out={device}/decode")
        table = run("predict", clip.audio.path, f"text={clip.text}", *model).out
    (archive,) = Path(device, "export").glob("*.npz")
    numbers = {
        "weights": weights(f"{device}/run/model.ckpt"),
        "evaluate": np.loadtxt(f"{device}/syllables.tsv", skiprows=1, usecols=range(-5, 0), encoding="utf-8"),
        "export": dict(np.load(archive)),
        "predict": np.loadtxt(table.splitlines()[1:], usecols=range(-5, 0)),
    }
    return numbers, name in DECODERS and Path(device, "decode/hypotheses.txt").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", MODELS)
def test_a_model_gives_the_results_of_the_cpu(cli, feature_cache, name):
    words = [f"model={name}", *TINY[name].split(), DATA, f"trainer.max_epochs={int(name not in EM_ALONE)}"]
    if name == "tone_ctc":
        words.append(f"features.pretrained.model={tiny_encoder(Path('encoder'))}")
    clip = demo_corpus(feature_cache, utterances=20)[0]
    numbers, hypotheses = results(cli, name, "cpu", words, clip)
    for device in ("cuda", "mps") if name in {*ON_MPS, "msptm"} else ("cuda",):
        own_numbers, own_hypotheses = results(cli, name, device, words, clip)
        torch.testing.assert_close(own_numbers, numbers, rtol=1e-3, atol=2e-3, equal_nan=True)
        assert own_hypotheses == hypotheses
