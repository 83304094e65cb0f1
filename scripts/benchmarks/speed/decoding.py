"""The tonal-syllable loop against kaldi-decoder's FasterDecoder: the same scores, graph and beam."""

from collections.abc import Sequence
from itertools import pairwise

import kaldi_decoder
import kaldifst
import numpy as np
from timing import race

from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.search.decoder.beam import Pruning
from tonemodel.search.decoder.one_pass import Decoder, acoustics_of
from tonemodel.search.lattice.paths import best_path, hypothesis


def decoding_speed(recordings: Sequence[np.ndarray], beam: float = Pruning().beam) -> dict[str, float]:
    """Time decoding from the shipped network's scores to the best syllables. `agreement`: share of equal results."""
    checkpoint = Checkpoint.load("toneme_mlp")
    acoustics = acoustics_of(checkpoint.model, checkpoint.name)
    scores = [acoustics.scores(checkpoint.recipe.compute(samples)) for samples in recordings]
    decoder = Decoder(acoustics, pruning=Pruning(beam, max_active=10_000, lattice_beam=0))  # more than it has nodes
    graph, scaled = kaldifst.compile(_as_fst(decoder)), [np.float32(decoder.scale) * rows for rows in scores]
    kaldi = kaldi_decoder.FasterDecoder(graph, kaldi_decoder.FasterDecoderOptions(beam=beam))

    def ours() -> list[tuple[str, ...]]:
        return [hypothesis(lattice, best_path(lattice)).words for lattice in map(decoder.decode, scores)]

    def peer() -> list[tuple[str, ...]]:
        results = []
        for rows in scaled:
            kaldi.decode(kaldi_decoder.DecodableCtc(rows))
            words = kaldifst.get_linear_symbol_sequence(kaldi.get_best_path()[1])[2]
            results.append(tuple(decoder.lexicon[word - 1].word for word in words))
        return results

    agreement = float(np.mean([one == other for one, other in zip(ours(), peer(), strict=True)]))
    return race(ours, peer) | {"agreement": agreement}


def _as_fst(decoder: Decoder) -> str:
    """The decoder's own prefix tree, as OpenFst text. Node 0 is its one junction."""
    nodes, grammar, lines = decoder.graph.nodes, decoder.grammar, []
    for number, (node, following) in enumerate(pairwise(nodes)):
        for target in decoder.graph.targets[node["arcs"] : following["arcs"]]:
            lines.append(f"{number} {target} {nodes[target]['column'] + 1} 0 {-node['leave']}")
        if np.isfinite(node["stay"]):
            lines.append(f"{number} {number} {node['column'] + 1} 0 {-node['stay']}")
        for entry, junction in decoder.graph.exits[node["exits"] : following["exits"]]:
            word = max(entry - grammar.pauses + 1, 0)
            cost = -(node["leave"] + grammar.priors[entry] + decoder.penalty * bool(word))
            lines.append(f"{number} {junction} 0 {word} {cost}")
    return "\n".join([*lines, "0", ""])
