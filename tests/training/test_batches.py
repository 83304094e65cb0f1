import numpy as np
import pytest

from tonemodel.training.data import Batches


class Numbers:
    def __len__(self):
        return 23

    def fetch(self, items):
        return items


@pytest.mark.parametrize(("size", "ranks"), [(5, 1), (5, 2), (1, 3), (100, 4)])
def test_ranks_share_out_every_example_in_equally_many_batches(size, ranks):
    shares = [list(Batches(Numbers(), size, lambda: 0, rank=rank, ranks=ranks)) for rank in range(ranks)]
    assert len({len(share) for share in shares}) == 1
    assert all(len(batch) for share in shares for batch in share)
    assert sorted(np.concatenate([batch for share in shares for batch in share])) == list(range(23))
