"""What holds for an ensemble with any weights."""

import math

import numpy as np
import pytest
import torch
from gpu import KINDS, simulated_gpu
from lightning.pytorch.plugins.precision import HalfPrecision

from tonemodel.errors import TonemodelError
from tonemodel.evaluation.error_rates import error_rate
from tonemodel.models.ctc.targets import CTCBatch
from tonemodel.models.neural import encoding
from tonemodel.models.neural.ensemble import Ensemble
from tonemodel.models.neural.inputs import REGISTER_COLUMNS, local_means
from tonemodel.models.neural.segmentation import best_spans, frame_classes
from tonemodel.models.neural.trunk import Block
from tonemodel.models.registry import build_model
from tonemodel.models.speech import LabelledSpeech, Speech

STREAMS = {"log_mel": 64, "log_pitch": 1, "confidence": 1, "register": 1}
CLASSES = 16


def small(**settings):
    torch.manual_seed(0)
    return Ensemble(STREAMS, width=16, hidden=16, dilations=[1, 3], **settings)


def frames(length, seed=0, register=5.1):
    random = np.random.default_rng(seed)
    columns = random.normal(15, 2, (length, 64)), random.normal(5, 0.05, length), random.random(length)
    return np.column_stack([*columns, np.full(length, register)]).astype(np.float32)


def speech(*utterances):
    """Each utterance is its frames and its spans."""
    tables = [np.pad(np.array(spans, int).reshape(-1, 2), ((0, 0), (0, 4))) for _, spans in utterances]
    return Speech.from_tables([features for features, _ in utterances], tables)


@pytest.fixture
def model():
    return small(frame_share=0.5).eval().requires_grad_(False)


@pytest.mark.parametrize("training", [True, False])
def test_a_block_is_its_formula(training):
    block, states = Block(6, 5, dilation=2, dropout=0), torch.randn(9, 6)
    normal = (states - states.mean(1, keepdim=True)) / (states.var(1, correction=0, keepdim=True) + 1e-5).sqrt()
    padded = torch.cat([torch.zeros(2, 6), normal, torch.zeros(2, 6)])
    slow = [states[t] + block.project(block.expand(padded[t : t + 5 : 2].flatten()).relu()) for t in range(9)]
    torch.testing.assert_close(block.train(training)(states[None])[0], torch.stack(slow[2:-2]))


def network_and_recordings(trunk, lengths):
    torch.manual_seed(0)
    model = Ensemble({**STREAMS, "pretrained": 3}, width=16, hidden=16, **trunk).eval()
    recordings = [torch.from_numpy(frames(length, seed)) for seed, length in enumerate(lengths)]
    return model.networks[0], [torch.cat([one, torch.randn(len(one), 3)], dim=1) for one in recordings]


@torch.no_grad()
@pytest.mark.parametrize(
    "trunk", [{"dilations": [1, 3]}, {"dilations": [], "unet": [1, 2, 1]}], ids=["dilated", "unet"]
)
@pytest.mark.parametrize("padding", [0, 1e6, math.nan])
def test_a_padded_batch_gives_the_states_of_each_recording_alone(trunk, padding):
    lengths = [1, 450, 37, 6, 240]
    network, recordings = network_and_recordings(trunk, lengths)
    batch = torch.nn.utils.rnn.pad_sequence(recordings, batch_first=True, padding_value=padding)
    states, steps = network(batch, torch.tensor(lengths))
    assert steps.tolist() == [1, 113, 10, 2, 60]
    for own, count, recording in zip(states, steps, recordings, strict=True):
        (alone,), _ = network(recording[None], torch.tensor([len(recording)]))
        torch.testing.assert_close(own[:count], alone, atol=1e-4, rtol=0)


@torch.no_grad()
def test_recordings_in_one_row_with_a_break_between_them_are_normalised_separately():
    network, (first, second) = network_and_recordings({"dilations": [1, 3]}, [60, 80])
    second[:, :65] += 1  # louder and higher
    (states,), _ = network(torch.cat([first, torch.full((16, 70), math.nan), second])[None], torch.tensor([156]))
    for own, recording in (states[:15], first), (states[19:], second):
        torch.testing.assert_close(
            own, network(recording[None], torch.tensor([len(recording)]))[0][0], atol=1e-4, rtol=0
        )


@pytest.mark.parametrize("kind", KINDS)
def test_the_network_copies_nothing_between_devices(kind):
    network, (recording,) = network_and_recordings({"dilations": [], "unet": [1, 1, 1]}, [50])
    with simulated_gpu(kind) as transfers:
        network, values, lengths = network.to(kind), recording[None].to(kind), torch.tensor([50]).to(kind)
        before = transfers.uploads
        network(values, lengths)
        assert (transfers.uploads, transfers.downloads) == (before, 0)


@torch.no_grad()
def test_two_equal_networks_with_one_pass_each_score_like_one_network_with_two():
    single, pair = small(frame_share=0.0).eval(), small(frame_share=0.0, networks=2, both_phases=False).eval()
    pair.networks[0] = pair.networks[1] = single.networks[0]
    batch = speech((frames(80), [(5, 30), (30, 70)]))
    torch.testing.assert_close(pair(batch), single(batch))
    one_pass = small(frame_share=0.0, both_phases=False).eval()
    one_pass.networks[0] = single.networks[0]
    assert not torch.allclose(pair(batch), one_pass(batch), atol=1e-3)


@pytest.mark.parametrize("reach", [1, 2, 5, 6, 40])
def test_moving_means_stay_within_their_utterance(reach):
    torch.manual_seed(0)
    values, weights, lengths = torch.randn(42, 2), (8 * torch.randn(42, 1)).exp(), [7, 1, 34]
    slow = [
        np.average(v[max(t - reach, 0) : t + reach + 1], 0, w[max(t - reach, 0) : t + reach + 1, 0])
        for v, w in zip(values.split(lengths), weights.split(lengths), strict=True)
        for t in range(len(v))
    ]
    np.testing.assert_allclose(
        local_means(values, weights, torch.repeat_interleave(torch.tensor(lengths)), reach), slow, atol=1e-5
    )


def test_a_span_scores_alike_whatever_else_is_scored(model):
    alone = model(speech((frames(90), [(20, 45)])))
    among = model(speech((frames(33, 1), [(0, 33)]), (frames(5, 2), []), (frames(90), [(30, 60), (20, 45), (0, 90)])))
    torch.testing.assert_close(among[2], alone[0])


@torch.no_grad()
def test_the_frame_head_alone_gives_a_span_of_one_frame_that_frames_tones():
    model, features = small(frame_share=1.0).eval(), frames(50)
    expected = model.frame_posteriors(torch.from_numpy(features))[[7, 30], 1:].log_softmax(1)
    torch.testing.assert_close(model(speech((features, [(7, 8), (30, 31)]))), expected)


def test_scores_in_mixed_precision_are_near_the_exact_ones(model):
    batch = speech((frames(80), [(5, 30), (30, 70)]))
    with torch.autocast("cpu", torch.bfloat16):
        rough = model(batch)
    torch.testing.assert_close(rough, model(batch), atol=0.05, rtol=0.05)


@torch.no_grad()
def test_several_networks_average_their_scores_and_each_learns():
    pair, batch = small(networks=2).eval(), speech((frames(80), [(5, 30), (30, 70)]))
    first, second = small().eval(), small().eval()
    first.networks[0], second.networks[0] = pair.networks
    torch.testing.assert_close(pair(batch), (first(batch) + second(batch)) / 2)
    assert not torch.allclose(first(batch), second(batch))
    labelled = LabelledSpeech(batch, torch.tensor([0, 3]))
    assert len(pair.train().heads(labelled)) == 2 * len(first.train().heads(labelled))


def test_the_syllables_name_is_no_input(model):
    named = speech((frames(50), [(10, 30)]))
    before = model(named)
    named.initials += 3
    named.finals += 5
    assert torch.equal(model(named), before)


@torch.no_grad()
def test_the_register_counts_where_it_is_known_and_is_as_if_absent_where_not(model):
    low, high, unknown = (speech((frames(50, register=register), [(10, 30)])) for register in (4.8, 5.3, math.nan))
    assert not torch.allclose(model(low), model(high))
    without = Ensemble(dict(list(STREAMS.items())[:3]), width=16, hidden=16, dilations=[1, 3]).eval()
    stem = model.networks[0].trunk.stem.weight.view(16, 4, -1)[:, :, :-REGISTER_COLUMNS].flatten(1)
    without.load_state_dict(model.state_dict() | {"networks.0.trunk.stem.weight": stem})
    torch.testing.assert_close(model(unknown), without(speech((frames(50)[:, :-1], [(10, 30)]))))


def test_level_and_surrounding_silence_change_nothing(model):
    clip, silence = frames(40), np.tile(np.float32([*[-1] * 64, 6, 0, 5.1]), (400, 1))
    padded = np.concatenate([silence, clip, silence])
    padded[:, :64] -= 9
    expected = model(speech((clip, [(2, 38)])))
    torch.testing.assert_close(model(speech((padded, [(402, 438)]))), expected, atol=0.01, rtol=0)


def test_blocks_of_a_long_recording_join_without_a_seam(model, monkeypatch):
    recording = torch.from_numpy(frames(1003))
    whole = model.frame_posteriors(recording)
    monkeypatch.setattr(encoding, "_BLOCK", 200)
    torch.testing.assert_close(model.frame_posteriors(recording), whole, atol=1e-4, rtol=0)


@pytest.mark.parametrize("length", [1, 2, 5, 8])
def test_every_frame_of_a_tiny_clip_has_a_distribution(model, length):
    clip = torch.from_numpy(frames(length))
    clip[0, 64] = math.nan
    torch.testing.assert_close(model.frame_posteriors(clip).exp().sum(1), torch.ones(length))
    spans = model.analyse(clip).find().spans
    assert (spans.shape[1], model.analyse(clip).scores(spans).shape) == (2, (len(spans), 5))


def test_the_search_recovers_planted_syllables_through_noise():
    spans = torch.tensor([[0, 12], [12, 30], [45, 54], [54, 90]])
    classes = frame_classes(spans, torch.tensor([3, 3, 4, 0]), 90)
    classes[[20, 37]] = torch.tensor([0, 5])  # a hole in a syllable, and a click in a pause
    posteriors = (5.0 * torch.eye(CLASSES)[classes]).log_softmax(1)
    assert torch.equal(best_spans(posteriors), spans)


@pytest.mark.parametrize("slowness", [1, 2, 4])
@pytest.mark.parametrize(("lead", "syllables"), [(0.2, 1), (3.0, 2)])
def test_a_dip_is_split_by_its_evidence_and_not_by_its_length(slowness, lead, syllables):
    half = 12 * slowness
    dip = frame_classes(torch.tensor([[10, 10 + 2 * half]]), torch.tensor([2]), 2 * half + 20)
    pair = frame_classes(torch.tensor([[10, 10 + half], [10 + half, 10 + 2 * half]]), torch.tensor([3, 1]), len(dip))
    scores = 12 * torch.eye(CLASSES)[dip] + (12 + lead) * torch.eye(CLASSES)[pair]
    assert len(best_spans(scores.log_softmax(1))) == syllables


@pytest.mark.parametrize("augment", [False, True])
def test_training_reaches_every_weight_even_from_awkward_utterances(augment):
    model, silent = small(augment=augment), np.tile(np.float32([*[-15.9] * 64, 5, 0, math.nan]), (20, 1))
    awkward = speech((frames(1), [(0, 1)]), (silent, [(3, 9)]), (frames(60), [(0, 1), (1, 30), (28, 60)]))
    for _ in range(20):
        heads = model.heads(LabelledSpeech(awkward, torch.arange(5)))
        sum(torch.nn.functional.cross_entropy(head.scores, head.targets) for head in heads).backward()
    assert all(weight.grad.isfinite().all() and weight.grad.any() for weight in model.parameters())


def test_a_trainer_in_half_precision_does_not_round_the_pitch():
    batch = small().augmenter()(LabelledSpeech(speech((frames(60), [(5, 30)])), torch.arange(1)))
    (sequence,) = HalfPrecision("bf16-true").convert_input(batch).sequences
    assert sequence.streams["log_pitch"].dtype == torch.float32


@pytest.mark.parametrize("timed", [True, False])
def test_two_ctc_networks_with_a_u_net_learn_in_every_weight_and_give_distributions(timed):
    settings = {"name": "tone_ctc", "width": 8, "hidden": 8, "dilations": [], "unet": [1, 1, 1], "networks": 2}
    model, clip = build_model(settings, STREAMS)[0], frames(60)
    readings = torch.tensor([[[3, 0]], [[7, 2]]])
    terms = model.losses(CTCBatch(speech((clip, [(5, 30), (30, 50)] * timed)), readings, torch.tensor([2])))
    sum(one if torch.is_tensor(one) else torch.nn.functional.cross_entropy(*one[:2]) for one in terms).backward()
    assert all(weight.grad.isfinite().all() for weight in model.parameters())  # DDP needs each to have a gradient
    assert all(network.ctc_head.linear.weight.grad.any() for network in model.networks)
    assert bool(model.has_times) == timed
    torch.testing.assert_close(model.eval().frame_posteriors(torch.from_numpy(clip)).exp().sum(1), torch.ones(15))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"ctc_weight": 1.0}, "a CTC head needs"),
        ({"ctc_share": 0.2}, "are for model=tone_ctc"),
        ({"phases": [4]}, "model.phases"),
        ({"stride": 2}, "model.stride"),
        ({"inputs": "waveform"}, "model.inputs"),
    ],
)
def test_settings_that_do_not_fit_together_are_refused(settings, message):
    with pytest.raises(TonemodelError, match=message):
        build_model({"name": "tone_encoder", **settings}, STREAMS)


def test_a_training_step_follows_from_the_seed_alone_so_that_runs_can_resume():
    model, batch = small(), LabelledSpeech(speech((frames(60), [(5, 30), (30, 50)])), torch.arange(2))
    scores = []
    for seed in 1, 2, 1:
        torch.manual_seed(seed)
        scores.append(model.heads(batch)[0].scores)
    assert torch.equal(scores[0], scores[2]) and not torch.equal(scores[0], scores[1])


def test_other_features_are_refused(model):
    with pytest.raises(TonemodelError, match="features=tone_encoder"):
        Ensemble({"pitch": 2})
    for name, column in ("log_pitch", 64), ("register", 66):
        in_hz = frames(10)
        in_hz[:, column] = 200
        with pytest.raises(TonemodelError, match=f"log Hz. Give {name}"):
            model.frame_posteriors(torch.from_numpy(in_hz))


def test_the_tone_error_rate_counts_each_kind_of_edit():
    assert error_rate([([1, 2, 3, 4], [1, 3, 4, 5]), ([2], [3]), ([4], [])]) == 4 / 6


def test_an_analysis_gives_spans_with_their_scores(model, monkeypatch):
    monkeypatch.setattr(encoding, "best_spans", lambda _: torch.tensor([[10, 40], [90, 130]]))
    monkeypatch.setattr(encoding.Encoding, "voiced", lambda _, spans: spans)
    clip = frames(300)
    analysis = model.analyse(torch.from_numpy(clip))
    scores = analysis.scores(spans := analysis.find().spans)
    assert spans.tolist() == [[10, 40], [90, 130]]
    torch.testing.assert_close(scores, model(speech((clip, spans.tolist()))))


def test_a_pretrained_stream_is_read_at_the_right_time_in_every_block(monkeypatch):
    torch.manual_seed(0)
    model = Ensemble({**STREAMS, "pretrained": 3}, width=16, hidden=16, dilations=[1], networks=2).eval()
    clip = torch.from_numpy(np.c_[frames(300), np.zeros((300, 3), np.float32)])
    changed = clip.clone()
    changed[200:204, -3:] = 5
    moved = (model.frame_posteriors(changed) - model.frame_posteriors(clip)).abs().amax(1).nonzero()[:, 0]
    assert (moved.min(), moved.max()) == (194, 209)  # the steps of both phases that hold those frames, and one more
    whole = model.frame_posteriors(changed)
    monkeypatch.setattr(encoding, "_BLOCK", 100)
    torch.testing.assert_close(model.frame_posteriors(changed), whole, atol=1e-4, rtol=0)


@pytest.mark.parametrize("spans", [[(20, 70)], [(10, 40), (40, 80)]], ids=["syllable", "word"])
def test_augmentation_never_changes_the_third_tone_that_ends_an_isolated_word(spans):
    """Its creak would remain. The same words get other tones if they end in a second tone."""
    words = speech((frames(90), []), *[(frames(90), spans)] * 200)
    tones = torch.tensor([2, 1]).repeat(100).repeat_interleave(len(spans))
    (sequence,) = small().augmenter()(LabelledSpeech(words, tones)).sequences
    changed = sequence.targets.readings[:, 0, 1] != tones
    assert not changed[tones == 2].any() and changed[tones == 1].float().mean() > 0.3


@pytest.mark.parametrize(("voiced", "share"), [(40, 1.0), (80, 0.5), (150, 0.0)])
@torch.no_grad()
def test_the_isolated_bias_multiplies_the_odds_of_a_word_and_not_those_of_a_phrase(voiced, share):
    features, spans, bias = torch.from_numpy(frames(180)), torch.tensor([[10, 45]]), [0, 0, 1.0, -2.0, 0]
    features[:, 65] = 0.9 * (torch.arange(180) < voiced)
    (plain_frames, plain), (biased_frames, biased) = (
        small(isolated_bias=own).eval().score_frames_and_spans(features, spans) for own in ([], bias)
    )
    torch.testing.assert_close(biased_frames[:, 0], plain_frames[:, 0])
    torch.testing.assert_close(biased_frames.exp().sum(1), torch.ones(180))
    for after, before in (biased, plain), (biased_frames[:, 1:], plain_frames[:, 1:]):
        odds = before.softmax(1) * (share * torch.tensor(bias)).exp()
        torch.testing.assert_close(after.softmax(1), odds / odds.sum(1, keepdim=True))


@pytest.mark.parametrize("bias", [[1.0], [0, 0, math.nan, 0, 0]])
def test_the_isolated_bias_needs_a_number_for_each_tone(bias):
    with pytest.raises(TonemodelError, match="one number for each tone"):
        small(isolated_bias=bias)
