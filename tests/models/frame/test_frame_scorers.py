import numpy as np
import pytest
import torch
from planted import planted_speech
from scipy.stats import entropy
from sklearn.decomposition import PCA

from tonemodel.errors import TonemodelError
from tonemodel.features.series import Series
from tonemodel.features.steps.base import Form
from tonemodel.features.steps.normalisation import LevelNorm
from tonemodel.languages.mandarin.inventory import MANDARIN
from tonemodel.models.frame.hats import HATs
from tonemodel.models.frame.mlp import FrameMLP
from tonemodel.models.frame.scorer import FrameWindows, merge_posteriors, pool_tones
from tonemodel.models.speech import Speech

STREAMS = {"log_mel": 8, "pitch": 1}
MODELS = {
    "plain": lambda: FrameMLP(STREAMS, hidden=(7, 5), stride=2),
    "delays": lambda: FrameMLP(STREAMS, "toneme_bn", 1, (6,), "relu", (2, 4), dropout=0.1, stride=2, augment=True),
    "hats": lambda: HATs(STREAMS, bands=3, band_hidden=2, hidden=5, stride=2),
}


@pytest.fixture(params=MODELS)
def model(request):
    torch.manual_seed(0)
    return MODELS[request.param]().eval()


def batch_for(model):
    windows = torch.randn(3, 2 * model.reach + (model.run - 1) * model.stride + 1, 9)
    return FrameWindows(windows, torch.arange(3 * model.run), torch.randint(6, (3 * model.run,)))


def test_the_thesis_network_is_its_equations():
    model, frames = FrameMLP({"cepstra": 39, "pitch": 3}).eval(), torch.randn(30, 42)
    assert model.parameter_count() == 900 * (378 + 1) + 6 * (900 + 1)
    alpha, alpha0, beta, beta0 = model.parameters()
    expected = (beta0[0] + beta @ torch.sigmoid(alpha0[0] + alpha @ frames[6:15].flatten())).softmax(0)
    torch.testing.assert_close(model.frame_posteriors(frames)[10].exp(), expected)


@pytest.mark.parametrize("length", [1, 2, 2100])
def test_blocks_give_what_each_frames_own_window_gives(model, length):
    frames = torch.randn(length, 9)
    frames[0, -1] = torch.nan
    padded = torch.from_numpy(np.pad(frames, ((model.reach, model.reach), (0, 0)), "edge"))
    alone = model(padded.unfold(0, 2 * model.reach + 1, 1).mT)[:, 0].log_softmax(-1)
    torch.testing.assert_close(model.frame_posteriors(frames), alone)


def test_training_scores_the_frames_that_inference_does(model):
    batch = batch_for(model)
    torch.testing.assert_close(model.heads(batch)[0].scores, model(batch.windows)[:, :: model.stride].flatten(0, 1))


def test_an_utterance_does_not_depend_on_its_batch():
    model, (speech, _) = FrameMLP({"pitch": 1}, hidden=(4,), delays=(9,)).eval(), planted_speech(3)
    table = np.pad(speech.spans[8:16] - speech.lengths[0], ((0, 0), (0, 4)))
    alone = Speech.from_tables([speech.frames.split(speech.lengths.tolist())[1].numpy()], [table])
    torch.testing.assert_close(model.tone_posteriors(speech)[8:16], model.tone_posteriors(alone))


def test_the_merger_does_not_train_the_band_networks():
    model = MODELS["hats"]()
    model.heads(batch_for(model))[0].scores.sum().backward()
    assert model.band_hidden.weight.grad is None


def test_merging_weighs_by_inverse_entropy():
    p, q = np.random.default_rng(0).dirichlet(np.ones(6), (2, 20))
    a, b = 1 / entropy(p, axis=1, keepdims=True), 1 / entropy(q, axis=1, keepdims=True)
    merged = merge_posteriors([torch.from_numpy(p).log(), torch.from_numpy(q).log()])
    np.testing.assert_allclose(merged.exp(), (a * p + b * q) / (a + b))


def test_pooling_listens_to_the_frames_that_bear_a_tone():
    model = FrameMLP(STREAMS, "initial_final", hidden=(1,))
    columns = torch.tensor([model.labels.index(label) for label in "sh sh sh sh a2 an2 a4 sil m e5".split()])
    posteriors = (20 * torch.eye(len(model.labels))[columns]).log_softmax(-1)
    pooled = pool_tones(model.column_tones, posteriors, torch.tensor([[0, 7], [8, 10]]), MANDARIN)
    assert (pooled.argmax(1) + 1).tolist() == [
        2,
        5,
    ]


def test_tandem_features_are_principal_components():
    model, posteriors = MODELS["plain"](), (torch.randn(200, 6) * torch.arange(6) / 2).log_softmax(-1)
    model.fit_tandem(posteriors)
    expected = PCA(3).fit_transform(posteriors.double())
    np.testing.assert_allclose(model.tandem(posteriors, 3).abs(), abs(expected), atol=1e-4)


def test_neither_gain_nor_silence_moves_level_normalised_bands():
    speech = np.random.default_rng(0).normal(15, 2, (50, 8))
    padded = np.r_[speech, np.full((500, 8), -10)] + 4
    moved, plain = LevelNorm()(Series.from_arrays([padded, speech]), Form()).arrays()
    np.testing.assert_allclose(moved[:50], plain, atol=0.01)


@pytest.mark.parametrize("bad", [{"delays": (3,), "stride": 2}, {"hidden": ()}, {"targets": "tone"}, {"augment": True}])
def test_senseless_settings_are_refused(bad):
    with pytest.raises(TonemodelError, match=f"model.{next(iter(bad))}"):
        FrameMLP({"pitch": 1}, **bad)
