"""Runs the network of the g2pM package, a bidirectional LSTM that scores the readings of polyphones.

The package's own code returns only the best reading, and takes ten times as long.
"""

from functools import cache

import numpy as np

from tonemodel.languages.mandarin.pinyin import parse_syllable


class PolyphoneNetwork:
    """g2pM's weights, arranged so that one step advances both directions and computes all gates with one tanh.

    `readings` lists the tonal syllables of each character that the network can choose for.
    """

    def __init__(self) -> None:
        from g2pM.g2pM import BOS_TOKEN, EOS_TOKEN, UNK_TOKEN, G2pM

        source = G2pM()
        self._rows = {name.replace("u:", "v"): row for row, name in source.idx2class.items()}
        self.readings = {
            character: [name for name in (name.replace("u:", "v") for name in names) if parse_syllable(name)]
            for character, names in source.cedict.items()
            if len(names) > 1
        }
        self._ids = source.char2idx
        self._start, self._end, self._unknown = (self._ids[token] for token in (BOS_TOKEN, EOS_TOKEN, UNK_TOKEN))
        forward, backward = np.split(_both_directions(source.weight_ih.T, source.weight_ih_reverse.T), 2)
        self._recurrent = _both_directions(source.weight_hh.T, source.weight_hh_reverse.T)
        biases = source.bias_ih + source.bias_hh, source.bias_ih_reverse + source.bias_hh_reverse
        self._forward = source.embeddings @ forward + _both_directions(biases[0][None], biases[1][None]).sum(0)
        self._backward = source.embeddings @ backward  # each character's input to the gates
        self._hidden, self._hidden_bias = source.hidden_weight_l0.T, source.hidden_bias_l0
        self._output, self._output_bias = source.hidden_weight_l1, source.hidden_bias_l1

    def encode(self, text: str) -> np.ndarray:
        """(characters, 32) the last hidden layer at each character of a text in simplified script."""
        ids = [self._start, *(self._ids.get(character, self._unknown) for character in text), self._end]
        states = self._run(self._forward.take(ids, 0) + self._backward.take(ids[::-1], 0))
        size = states.shape[1]
        both = np.concatenate([states[:, : size // 2], states[::-1, size // 2 :]], axis=1)
        return np.maximum(both[1:-1] @ self._hidden + self._hidden_bias, 0)

    def _run(self, gates: np.ndarray) -> np.ndarray:
        """The LSTM's states, from each step's input to its gates. It works in place, which is faster."""
        size = len(self._recurrent)
        states: np.ndarray = np.empty((len(gates), size), np.float32)
        state, cell = np.zeros_like(states[0]), np.zeros_like(states[0])
        row, sigmoids, half = np.empty_like(gates[0]), np.empty_like(gates[0]), np.full_like(gates[0], 0.5)
        (enter, keep, _, emit), update = sigmoids.reshape(4, size), row[2 * size : 3 * size]
        for inputs, output in zip(gates, states, strict=True):
            state.dot(self._recurrent, row)
            row += inputs
            np.multiply(np.tanh(row, row), half, sigmoids)
            sigmoids += half
            update *= enter
            cell *= keep
            cell += update
            state = np.tanh(cell, output)
            state *= emit
        return states

    def logits(self, hidden: np.ndarray, character: str) -> dict[str, float]:
        """The score of each of a character's `readings`, from its row of `encode`."""
        rows = ((name, self._rows.get(name)) for name in self.readings.get(character, ()))
        return {
            name: float(self._output[at].dot(hidden) + self._output_bias[at]) for name, at in rows if at is not None
        }


def _both_directions(forward: np.ndarray, backward: np.ndarray) -> np.ndarray:
    """Two (inputs, 4 gates × units) matrices as one, with the sigmoid gates halved: σ(x) = (1 + tanh(x / 2)) / 2."""
    inputs = len(forward)
    joint = np.zeros((2, inputs, 4, 2, forward.shape[1] // 4), np.float32)
    joint[0, :, :, 0], joint[1, :, :, 1] = forward.reshape(inputs, 4, -1), backward.reshape(inputs, 4, -1)
    joint[:, :, [0, 1, 3]] /= 2
    return joint.reshape(2 * inputs, -1)


@cache
def network() -> PolyphoneNetwork:
    return PolyphoneNetwork()
