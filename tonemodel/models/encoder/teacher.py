"""Knowledge distillation: a training loss for predicting a pretrained encoder's states from the trunk's."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from tonemodel.models.encoder.network import syllable_steps
from tonemodel.models.encoder.trunk import ROUND_STEPS, STRIDE

TEACHER = "teacher"
"""The name of the stream that holds the targets. Only training reads it."""

_SAMPLE_STEP = 8  # the statistics of the teacher's states come from one frame in this many


class TeacherHead(nn.Module):
    """Predicts the teacher's state at each step. The teacher has taken the recording without augmentation."""

    def __init__(self, width: int, columns: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Linear(width, width, bias=False), nn.ReLU(), nn.Linear(width, columns, bias=False)
        )

    def forward(self, states: Tensor, spans: Tensor, sources: Tensor, stream: Tensor, lengths: Tensor) -> Tensor:
        """The mean cosine distance between the predictions and the standardised targets, within the syllables.

        Args:
            states: (N, width) of the trunk.
            spans: (S, 2) the syllables, in frames of the trunk's input.
            sources: (N × STRIDE,) each of those frames' row of `stream`, or -1 if it has no target.
            stream: (T, columns) the teacher's states for concatenated utterances.
            lengths: (B,) the frames of each utterance.
        """
        rows = sources[STRIDE // 2 :: STRIDE]
        steps = syllable_steps(spans)[1]
        steps = steps[rows[steps] >= 0]
        count, targets = len(steps), standardised(stream, lengths, rows[steps])
        padded = F.pad(steps, (0, -count % ROUND_STEPS)).to(states.device)
        predicted = self.layers(F.embedding(padded, states))[:count].float()
        similarity = (predicted * targets).sum(1) / torch.linalg.vector_norm(predicted, dim=1).clamp_min(1e-6)
        return (1 - similarity).sum() / max(count, 1)


@torch.no_grad()
def standardised(stream: Tensor, lengths: Tensor, rows: Tensor) -> Tensor:
    """Some rows of the stream as unit vectors, with columns of equal variance.

    Each utterance's mean is removed. It describes the voice and the channel, which augmentation changes.
    """
    samples = [own[::_SAMPLE_STEP].float() for own in stream.split(lengths.tolist())]
    means = torch.stack([own.mean(0) for own in samples])
    deviation = torch.cat([own - mean for own, mean in zip(samples, means, strict=True)]).square().mean(0).sqrt()
    owners = torch.bucketize(rows, lengths.cumsum(0), right=True)
    rows, owners = torch.stack([rows, owners]).to(stream.device)
    targets = stream.index_select(0, rows).float().sub_(means.index_select(0, owners))
    return F.normalize(targets.div_(deviation.clamp_min(1e-3)), dim=1, out=targets)
