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
