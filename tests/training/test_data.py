"""Loaders with workers: the same batches, the same weights, and the same place to resume from."""

import gc
import pickle
import weakref

import pytest
import torch
from runs import IN_A_GRADIENT_STEP, run_and_kill, weights

from tonemodel.errors import TonemodelError
from tonemodel.training.batches import Batches
from tonemodel.training.data import BatchLoader, CorpusData, ResumableLoader

CPU = torch.device("cpu")
ENCODER = ["model=tone_encoder", "model.width=8", "model.hidden=8", "model.dilations=[1]", "data.utterances=20"]


class Rows:
    def __len__(self):
        return 12

    def fetch(self, items):
        return torch.from_numpy(items).float()


class Damaged(Rows):
    def fetch(self, items):
        if 7 in items:
            raise TonemodelError("a.npy: damaged.")
        return super().fetch(items)


def noisy(batch):
    return batch + torch.rand(len(batch))


def test_batches_that_workers_have_prepared_ahead_are_not_skipped_on_resuming():
    batches = Batches(Rows(), 2, shuffle=True, augmenter=noisy)
    whole, broken, resumed = (ResumableLoader(batches, workers, CPU) for workers in (0, 2, 1))
    for loader in whole, broken, resumed:
        loader.sampler.set_epoch(3)
    state, first = torch.get_rng_state(), iter(broken)
    seen = [next(first), next(first)]
    assert broken.state_dict() == {"position": (3, 2)}
    resumed.load_state_dict(broken.state_dict())
    torch.testing.assert_close([*seen, *resumed], list(whole), rtol=0, atol=0)
    assert torch.equal(torch.get_rng_state(), state)
    resumed.sampler.set_epoch(4)
    torch.testing.assert_close(list(resumed), [batches[4, number] for number in range(6)], rtol=0, atol=0)


def test_workers_inherit_no_garbage():
    class Cycle:
        pass

    garbage = Cycle()
    garbage.own, alive = garbage, weakref.ref(garbage)
    gc.collect()  # it is now in the oldest generation, which is seldom collected
    del garbage
    batches = Batches(Rows(), 12, augmenter=lambda batch: alive() is None)
    assert [one.batch for one in BatchLoader(batches, 1, CPU)] == [True]


def test_a_workers_error_keeps_its_message():
    with pytest.raises(TonemodelError, match=r"^a\.npy: damaged\.$"):
        list(BatchLoader(Batches(Damaged(), 2), 1, CPU))


def test_a_run_with_workers_is_killed_and_resumes_to_the_weights_of_one_without(cli):
    words = ["train", *ENCODER, "batch_size=1", "length_buckets=3", "trainer.max_epochs=2", "checkpoint_seconds=0"]
    cli(*words, "out=whole")
    run_and_kill(IN_A_GRADIENT_STEP, 11, *words, "num_workers=2", "out=broken")
    assert torch.load("broken/last.ckpt", weights_only=True)["global_step"] == 10
    cli("train", "resume=broken", "num_workers=1")
    torch.testing.assert_close(weights("broken/model.ckpt"), weights("whole/model.ckpt"), rtol=0, atol=0)


def test_overfit_batches_repeats_the_same_batches_and_workers_can_be_spawned(cli, monkeypatch):
    """On Windows and macOS, a worker gets a pickled copy of the batches."""
    loaders, original = [], CorpusData.train_dataloader
    monkeypatch.setattr(CorpusData, "train_dataloader", lambda self: loaders.append(original(self)) or loaders[-1])
    cli("train", *ENCODER, "batch_size=2", "trainer.max_epochs=1", "trainer.overfit_batches=2")
    batches = loaders[-1].dataset
    first, later = batches[0, 1].batch, batches[1, 1].batch
    assert torch.equal(first.speech.lengths, later.speech.lengths) and loaders[-1].position == (0, 2)
    (copied,), (own,) = pickle.loads(pickle.dumps(batches))[0, 1].batch.sequences, first.sequences
    torch.testing.assert_close(vars(copied), vars(own), equal_nan=True)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("num_workers=-1", "num_workers must be 0 or more"),
        ("length_buckets=0", "length_buckets must be at least 1"),
        ("model=tone_mlp length_buckets=2", "windows of one length"),
    ],
)
def test_bad_loader_settings_are_refused(cli, words, message):
    assert message in cli("train", *words.split(), fails=True).err
