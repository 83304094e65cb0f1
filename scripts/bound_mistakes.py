"""Estimate how many of the mistakes of simulate_mistakes.py a checker can catch while it spares the shams.

python scripts/bound_mistakes.py DIR [--split test] [--recordings 2000]

A mistake and a sham differ only in the tone of the syllable that gave the contour. The best test between them is
therefore the likelihood ratio of that contour (Neyman-Pearson). An MLP learns the ratio from the training split's
contours, and is given the contours exactly as they would be laid on, with the speaker's pitch range.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from simulate_mistakes import Recording, donors_of, timed_utterances
from torch import nn

POINTS, TONES = 16, 4
SHAMS = 0.05, 0.1, 0.15, 0.2


def examples(utterances):
    """The (N, POINTS + 2) contours that can be laid on, each with its speaker's mean and deviation, and their tones."""
    by_speaker = {}
    for (speaker, tone), donors in donors_of(map(Recording, utterances)).items():
        for _, contour in donors:
            points = np.interp(np.linspace(0, 1, POINTS), np.linspace(0, 1, len(contour)), contour)
            by_speaker.setdefault(speaker, []).append([*points, tone - 1])
    rows, tones = [], []
    for own in map(np.array, by_speaker.values()):
        mean, deviation = own[:, :-1].mean(), own[:, :-1].std()
        rows += [[*((points - mean) / deviation), 10 * mean, np.log(7 * deviation)] for points in own[:, :-1]]
        tones += own[:, -1].tolist()
    return torch.tensor(rows).float(), torch.tensor(tones).long()


def with_slopes(rows):
    return torch.cat([rows, 4 * rows[:, :POINTS].diff().clamp(-1, 1)], dim=1)


def fit(rows, tones, steps=4000):
    """A classifier with equal priors, whose outputs are thus log likelihoods up to a constant."""
    network = nn.Sequential(
        *(nn.Linear(rows.shape[1], 128), nn.GELU(), nn.Dropout(0.1)),
        *(nn.Linear(128, 128), nn.GELU(), nn.Dropout(0.1)),
        nn.Linear(128, TONES),
    )
    optimizer = torch.optim.AdamW(network.parameters(), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 3e-3, total_steps=steps)
    for batch in torch.randint(len(rows), (steps, 256)):
        optimizer.zero_grad()
        nn.functional.cross_entropy(network(rows[batch]), tones[batch], weight=1 / tones.bincount()).backward()
        optimizer.step()
        schedule.step()
    return network.eval()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("root", type=Path)
    parser.add_argument("--split", default="test")
    parser.add_argument("--recordings", type=int, default=2000, help="of the training split")
    options = parser.parse_args()
    torch.manual_seed(0)
    training = timed_utterances(options.root, "train")
    rows, tones = examples([training[i] for i in torch.randperm(len(training))[: options.recordings]])
    network = fit(with_slopes(rows), tones)
    rows, tones = examples(timed_utterances(options.root, options.split))
    with torch.no_grad():
        ratios = network(with_slopes(rows)).softmax(1).numpy()  # of each contour, under each tone of the text

    counts, same = tones.bincount().numpy(), np.eye(TONES, dtype=bool)[tones]
    weights = counts / counts[tones, None]  # the text's tones have their own frequencies, and the donors' equal ones
    for share in SHAMS:
        caught = np.average(ratios[~same] < np.quantile(ratios[same], share), weights=weights[~same])
        print(f"with {share:.0%} of the shams marked, {caught:.1%} of the mistakes are caught")


if __name__ == "__main__":
    main()
