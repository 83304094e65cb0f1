import numpy as np
import pytest

from tonemodel.training.batches import Batches


class Numbers:
    def __init__(self, count=23):
        self.count = count

    def __len__(self):
        return self.count

    def fetch(self, items):
        return items

    def lengths(self):
        return np.arange(self.count) * 7 % 40


@pytest.mark.parametrize("buckets", [1, 3, 10**18])
@pytest.mark.parametrize(("size", "ranks"), [(5, 1), (5, 2), (1, 3), (100, 4)])
def test_ranks_share_out_every_example_in_equally_many_batches(size, ranks, buckets):
    shares = [list(Batches(Numbers(), size, True, buckets=buckets, rank=rank, ranks=ranks)) for rank in range(ranks)]
    assert len({len(share) for share in shares}) == 1
    assert all(len(batch) for share in shares for batch in share)
    assert sorted(np.concatenate([batch for share in shares for batch in share])) == list(range(23))


def test_the_order_is_that_of_the_first_release():
    """An interrupted run of that release must see the rest of its epoch."""
    items = np.arange(23)
    np.random.default_rng([5, 2, 0]).shuffle(items)
    batches = Batches(Numbers(), 6, shuffle=True, seed=5)
    assert np.concatenate([batches[2, number] for number in range(4)]).tolist() == items.tolist()


def test_at_each_step_all_ranks_take_utterances_from_one_length_bucket():
    examples = Numbers(80)  # each rank has the lengths 0 to 39, so the buckets are their tens
    ranks = [Batches(examples, 10, shuffle=True, buckets=4, rank=rank, ranks=2) for rank in range(2)]
    epochs = [[np.concatenate([own[epoch, number] for own in ranks]) for number in range(8)] for epoch in range(2)]
    for steps in epochs:
        buckets = [tuple(set(examples.lengths()[items] // 10)) for items in steps]
        assert buckets != sorted(buckets) == [(0,), (0,), (1,), (1,), (2,), (2,), (3,), (3,)]
    assert {frozenset(items) for items in epochs[0]} != {frozenset(items) for items in epochs[1]}


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_batches_by_seconds_hold_that_much_padded_audio_and_give_each_rank_equal_work(ranks):
    examples, lengths = Numbers(200), np.r_[np.arange(150, 750, 6), np.full(100, 60)]  # sentences, then words of a mix
    examples.lengths = lambda: lengths
    shares = [Batches(examples, 30, shuffle=True, seconds=40, rank=rank, ranks=ranks) for rank in range(ranks)]
    epochs = [[[own[epoch, number] for own in shares] for number in range(len(shares[0]))] for epoch in range(2)]
    for steps in epochs:
        assert sorted(item for step in steps for items in step for item in items) == list(range(200))
        work = np.array([[len(items) * lengths[items].max() for items in step] for step in steps])
        assert work.sum(1).max() <= 4000 and work.sum() < 1.25 * lengths.sum()
        assert work.max(1).sum() < 1.1 * work.mean(1).sum()
        assert max(sum(map(len, step)) for step in steps) == 30
    assert {frozenset(step[0]) for step in epochs[0]} != {frozenset(step[0]) for step in epochs[1]}


def test_an_example_longer_than_the_seconds_is_a_batch_of_its_own():
    assert sorted(map(list, Batches(Numbers(5), 64, shuffle=True, seconds=0.01))) == [[0], [1], [2], [3], [4]]
