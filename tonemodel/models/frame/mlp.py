"""`tone_mlp` and `toneme_mlp`: a multilayer perceptron over a window of frames (Lei, 2006, chapter 5)."""

from collections.abc import Sequence
from itertools import pairwise

from torch import Tensor, nn
from torch.nn import functional as F

from tonemodel.algorithms.time_delay import time_delay
from tonemodel.errors import choose, require
from tonemodel.features.augmentation.windows import WindowAugmentation
from tonemodel.features.columns import Streams
from tonemodel.languages.inventory import Inventory
from tonemodel.models.frame.scorer import FrameScorer

ACTIVATIONS = {"sigmoid": nn.Sigmoid, "tanh": nn.Tanh, "relu": nn.ReLU, "gelu": nn.GELU}

_RUN = 48  # frames scored in a training window when they can share the work of time-delay layers


class Affine(nn.Linear):
    """A linear layer whose bias is a matrix of one row, so that Muon trains it and not AdamW."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__(inputs, outputs)
        self.bias = nn.Parameter(self.bias.detach()[None])

    def forward(self, inputs: Tensor) -> Tensor:
        return F.linear(inputs, self.weight, self.bias[0])


class TimeDelay(nn.Module):
    """hₜ + f(W [ĥₜ₋d, ĥₜ, ĥₜ₊d]), where ĥ is h normalised at each frame."""

    def __init__(self, width: int, delay: int, activation: nn.Module, dropout: float) -> None:
        super().__init__()
        self.delay, self.activation, self.dropout = delay, activation, dropout
        self.linear = nn.Linear(3 * width, width, bias=False)

    def forward(self, states: Tensor, step: int) -> Tensor:
        """(N, L, width) states that are `step` frames apart → (N, L - 2 delay / step, width)."""
        width, gap = self.linear.out_features, self.delay // step
        change = time_delay(states, self.linear.weight, gap, self.activation)
        if self.training and self.dropout:  # one mask per window, since drawing them is slow
            change = change * F.dropout(change.new_ones(len(change), 1, width), self.dropout)
        return states[:, gap:-gap] + change


class FrameMLP(FrameScorer):
    """2 `context` + 1 frames → the `hidden` layers → a time-delay layer for each of `delays` → logits.

    Without delays it is the thesis's network. `configs/model/tone_mlp.yaml` explains each argument.
    """

    def __init__(
        self,
        streams: Streams,
        targets: str = "syllable_tones",
        context: int = 4,
        hidden: Sequence[int] = (900,),
        activation: str = "sigmoid",
        delays: Sequence[int] = (),
        dropout: float = 0.0,
        stride: int = 1,
        augment: bool = False,
        inventory: Inventory | None = None,
    ) -> None:
        super().__init__(streams, targets, context + sum(delays), stride, _RUN if delays else 1, inventory=inventory)
        require(context >= 0, "model.context must be 0 or more.")
        require(hidden and min(hidden) >= 1, "model.hidden needs at least one layer, of at least one unit.")
        require(0 <= dropout < 1, "model.dropout must be at least 0 and less than 1.")
        require(
            all(delay > 0 and delay % stride == 0 for delay in delays),
            f"model.delays must be positive multiples of model.stride, which is {stride}.",
        )
        function = choose("model.activation", activation, ACTIVATIONS)
        self.context = context
        self.augmentation = WindowAugmentation(streams) if augment else None
        self.hidden = nn.Sequential()
        for inputs, outputs in pairwise([(2 * context + 1) * sum(streams.values()), *hidden]):
            self.hidden.extend([Affine(inputs, outputs), function(), nn.Dropout(0 if delays else dropout)])
        self.delays = nn.ModuleList(TimeDelay(hidden[-1], delay, function(), dropout) for delay in delays)
        self.norm = nn.LayerNorm(hidden[-1], elementwise_affine=False) if delays else nn.Identity()
        self.output = Affine(hidden[-1], len(self.labels))

    def forward(self, windows: Tensor, step: int = 1) -> Tensor:
        if self.training and self.augmentation:
            windows = self.augmentation(windows)
        states = self.hidden(self.standardise(windows).unfold(1, 2 * self.context + 1, step).mT.flatten(2))
        for layer in self.delays:
            states = layer(states, step)
        return self.output(self.norm(states))
