"""Train the network of the `neural` pitch tracker. With the defaults, this makes the shipped weights.

python scripts/recipes/train_pitch.py COMMONVOICE ISOLATED --out DIR

COMMONVOICE is a Common Voice folder, and ISOLATED a table corpus of single syllables. Only their training splits are
read, and SwiftF0 labels them. The weights are written to DIR/neural_pitch.pt. The same command resumes a stopped run.
"""

import argparse
import math
import time
from pathlib import Path

import numpy as np
import torch
from pitch_material import Material, recording
from torch.nn import functional

from tonemodel.corpus.readers import read_corpus
from tonemodel.corpus.skipped import Skipped
from tonemodel.corpus.splits import select_split
from tonemodel.features.extractors.pitch.network import BIN_WIDTH, BINS, LOWEST_HZ, PitchNetwork
from tonemodel.features.extractors.pitch.neural import WEIGHTS
from tonemodel.features.extractors.pitch.swiftf0 import SwiftF0
from tonemodel.features.storage.cache import RawCache, default_cache
from tonemodel.files import atomic
from tonemodel.formats.audio import read_audio

BATCH = 24
LEARNING_RATE = 6e-3
WARMUP_STEPS = 100
TARGET_DEVIATION = 0.7  # in bins, of the Gaussian that is the target distribution
VOICING_WEIGHT = 2.0
CHECKPOINT_STEPS = 500


def labelled(layout, root):
    """Every second training utterance at 4 kHz, with SwiftF0's labels by way of the feature cache."""
    cache, network, recordings = RawCache(default_cache()), PitchNetwork(), []
    for utterance in select_split(read_corpus(layout, Skipped(), root), "train")[::2]:
        hz, confidence = cache.get(utterance.audio, [SwiftF0()])[0].T
        signal = network.decimate(torch.from_numpy(read_audio(utterance.audio))[None])[0].numpy()
        result = recording(signal, np.log(hz), confidence)
        result.voicing[(hz < 63) & (result.signal.std(1) < 0.15)] = 0  # SwiftF0 takes hum in pauses for a voice
        recordings.append(result)
    return recordings


def losses(network, signal, log_hz, voicing):
    """The cross entropy of the pitch bins on voiced frames, and that of voicing on all frames."""
    inputs = network.describe(signal)
    with torch.autocast("cpu", torch.bfloat16):
        pitch_logits, voicing_logits = network.scores(inputs)
    place = ((log_hz - math.log(LOWEST_HZ)) / BIN_WIDTH)[..., None]
    bins = (place.round().long() + torch.arange(-2, 3)).clamp(0, BINS - 1)
    target = (-(((bins - place) / TARGET_DEVIATION) ** 2) / 2).softmax(2)
    weight = voicing * (voicing > 0.2) * ((place > 1) & (place < BINS - 2))[..., 0]
    pitch_loss = -(pitch_logits.float().log_softmax(2).gather(2, bins) * target).sum(2)
    return (pitch_loss * weight).mean(), functional.binary_cross_entropy_with_logits(voicing_logits.float(), voicing)


def train(material, steps, seed, folder):
    network, checkpoint, done = PitchNetwork(seed), folder / "last.pt", 0
    matrices, biases = ([value for value in network.parameters() if value.ndim == ndim] for ndim in (2, 1))
    optimizers = [
        torch.optim.Muon(matrices, weight_decay=0.02, adjust_lr_fn="match_rms_adamw"),
        torch.optim.Adam(biases),
    ]
    parts = [network, *optimizers]
    if checkpoint.exists():
        saved = torch.load(checkpoint, weights_only=True)
        if (saved["steps"], saved["seed"]) != (steps, seed):
            raise SystemExit(f"{checkpoint} belongs to a run with other --steps or --seed. Name another folder.")
        done = saved["done"]
        for part, state in zip(parts, saved["states"], strict=True):
            part.load_state_dict(state)
    recent = []
    for step in range(done, steps):
        pitch_loss, voicing_loss = losses(network, *material.batch(BATCH, np.random.default_rng([seed, 1, step])))
        network.zero_grad()
        (pitch_loss + VOICING_WEIGHT * voicing_loss).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        for optimizer in optimizers:
            optimizer.param_groups[0]["lr"] = LEARNING_RATE * min((step + 1) / WARMUP_STEPS, 1 - step / steps)
            optimizer.step()
        recent.append([pitch_loss.item(), voicing_loss.item()])
        if (step + 1) % CHECKPOINT_STEPS == 0 or step + 1 == steps:
            states = [part.state_dict() for part in parts]
            with atomic(checkpoint) as temporary:
                torch.save({"steps": steps, "seed": seed, "done": step + 1, "states": states}, temporary)
            pitch, voicing = np.mean(recent, 0)
            print(f"step {step + 1}: pitch {pitch:.4f}, voicing {voicing:.4f}, {time.process_time():.0f} s", flush=True)
            recent.clear()
    return network


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("commonvoice", type=Path)
    parser.add_argument("isolated", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--steps", type=int, default=7000)
    parser.add_argument("--synthetic", type=int, default=6000, help="the number of synthetic recordings, of 3 s each")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    torch.set_flush_denormal(True)  # the gradients of improbable bins are tiny, and would slow the CPU down

    speech, syllables = labelled("commonvoice", options.commonvoice), labelled("table", options.isolated)
    material = Material(speech, syllables, options.synthetic, np.random.default_rng([options.seed, 0]))
    weights = train(material, options.steps, options.seed, options.out).state_dict()
    torch.save(weights, options.out / WEIGHTS.name)


if __name__ == "__main__":
    main()
