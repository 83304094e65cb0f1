import json
import pickle
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest
from omegaconf import OmegaConf

from tonemodel.clock import frame_count
from tonemodel.corpus.synthesis import Voice, synthesize
from tonemodel.errors import TonemodelError
from tonemodel.features.extractors.base import Extractor
from tonemodel.features.extractors.pitch.registry import track_pitch
from tonemodel.features.recipe import EXTRACTORS, Recipe

SETTINGS = {
    "cepstra": {"extractor": "mfcc", "steps": ["deltas", "speaker_norm"]},
    "dropped": None,
    "pitch": {
        "extractor": "swiftf0",
        "steps": [
            "repair",
            "median",
            "pchip",
            "log",
            {"moving_window": {"seconds": 1}},
            {"modwt": {"details": [3, 4]}},
        ],
    },
    "voicing": {"extractor": "swiftf0", "output": "confidence"},
}


def test_streams_stand_side_by_side_and_share_extractions():
    recipe = Recipe(SETTINGS)
    assert recipe.columns == {"cepstra": slice(0, 39), "pitch": slice(39, 40), "voicing": slice(40, 41)}
    assert (recipe.width, recipe.uses_speakers, len(recipe.extractors)) == (41, True, 2)
    samples = synthesize(Voice(), seed=0).samples
    frames = recipe.compute(samples)
    assert frames.dtype == np.float32
    np.testing.assert_allclose(frames[:, :39].std(0), 1, atol=1e-3)
    np.testing.assert_array_equal(frames[:, 40] >= 0.5, track_pitch(samples, 16_000, "swiftf0") > 0)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(recipe)).compute(samples), frames)


def test_settings_are_plain_complete_and_rebuild_the_recipe():
    recipe = Recipe(OmegaConf.create(SETTINGS))
    settings = recipe.settings
    assert json.loads(json.dumps(settings)) == settings
    assert settings["cepstra"]["bands"] == 23
    assert settings["cepstra"]["steps"] == [{"deltas": {"order": 2, "width": 5}}, {"speaker_norm": {"variance": True}}]
    assert Recipe(settings) == recipe == Recipe(SETTINGS)
    assert Recipe(dict(reversed(settings.items()))) != recipe


@pytest.mark.parametrize("length", [1, 160, 400, 401, 1599, 4000])
def test_every_extractor_keeps_the_clock_and_stays_finite(length):
    steps = {"neural": ["pchip", "log"], "swiftf0": ["pchip", "log"], "autocorrelation": ["ibm_fill", "log"]}
    steps["causal_pitch"] = steps["neural"]
    recipe = Recipe({name: {"extractor": name, "steps": [*steps.get(name, []), "speaker_norm"]} for name in EXTRACTORS})
    clipped = np.clip(0.3 + 2 * np.sin(np.arange(length) / 15), -1, 1)
    for samples in (clipped, np.zeros(length)):
        frames = recipe.compute(samples)
        assert frames.shape == (frame_count(length), recipe.width)
        assert np.isfinite(frames).all()


@pytest.mark.parametrize(
    ("stream", "message"),
    [
        ("mfcc", "needs an extractor"),
        ({"extractor": "mfc"}, "Did you mean 'mfcc'"),
        ({"extractor": "mfcc", "band": 20}, "mfcc: unknown setting 'band'. Did you mean 'bands'"),
        ({"extractor": "mfcc", "step": []}, "Did you mean 'steps'"),
        ({"extractor": "mfcc", "bands": "many"}, "bands must be a whole number"),
        ({"extractor": "mfcc", "window": "haming"}, "Did you mean 'hamming'"),
        ({"extractor": "mfcc", "coefficients": 30}, "between 1 and bands"),
        ({"extractor": "log_mel", "bands": 200}, "some would be empty"),
        ({"extractor": "swiftf0", "threshold": 50}, "between 0 and 1"),
        ({"extractor": "swiftf0", "threshold": 0.9, "output": "confidence"}, "no effect"),
        ({"extractor": "swiftf0", "steps": "log"}, "must be a list"),
        ({"extractor": "swiftf0", "steps": ["pchp"]}, "Did you mean 'pchip'"),
        ({"extractor": "swiftf0", "steps": [{"median": 3}]}, "settings are written"),
        ({"extractor": "swiftf0", "steps": [{"median": None, "width": 3}]}, "a step is a name"),
        ({"extractor": "swiftf0", "steps": [{"median": {"width": 4}}]}, "odd number"),
        ({"extractor": "swiftf0", "steps": [{"moving_window": {"second": 1}}]}, "Did you mean 'seconds'"),
        ({"extractor": "swiftf0", "steps": ["sentence_mean", "log"]}, "step 2, log: .* negative"),
        ({"extractor": "swiftf0", "steps": ["modwt"]}, "Put pchip or ibm_fill before it"),
        ({"extractor": "swiftf0", "steps": ["log", "repair"]}, "first step"),
        ({"extractor": "swiftf0", "steps": ["log", "ibm_fill"]}, "before log"),
        ({"extractor": "swiftf0", "steps": ["deltas", {"sentence_mean": {"divide": True}}]}, "can be zero"),
        ({"extractor": "mfcc", "steps": ["pchip"]}, "nothing to fill"),
        ({"extractor": "mfcc", "steps": ["speaker_norm", "speaker_norm"]}, "only once"),
    ],
)
def test_mistakes_are_explained_when_the_recipe_is_built(stream, message):
    with pytest.raises(TonemodelError, match=f"feature stream 'mine': .*{message}"):
        Recipe({"mine": stream})


def test_a_recipe_needs_a_stream_and_audio():
    with pytest.raises(TonemodelError, match="no stream"):
        Recipe({"pitch": None})
    for samples, message in (([], "no samples"), ([np.nan], "NaN"), ([[0.0, 0.0]], "mono")):
        with pytest.raises(TonemodelError, match=message):
            Recipe(SETTINGS).compute(samples)


def test_a_higher_layer_can_add_an_extractor():
    @dataclass(frozen=True)
    class Ramp(Extractor):
        name = "ramp"
        width = 1
        slope: float

        def extract(self, samples):
            return self.slope * np.arange(frame_count(len(samples)), dtype=np.float32)[:, None]

    recipe = Recipe({"a": {"extractor": "ramp", "slope": 3, "steps": [{"deltas": {"order": 1}}]}}, {"ramp": Ramp})
    assert recipe.compute(np.zeros(1600))[5].tolist() == [15, 3]
    with pytest.raises(TonemodelError, match="'slope' is required"):
        Recipe({"a": {"extractor": "ramp"}}, {"ramp": Ramp})


def test_importing_loads_no_heavy_library_but_torch():
    code = "import sys, tonemodel.features.storage.store; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"transformers", "numba", "scipy", "pywt", "onnxruntime"} & set(loaded)
