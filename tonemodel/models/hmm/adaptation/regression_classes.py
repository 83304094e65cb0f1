"""Regression class trees: which of a stream's mixtures may share a transform."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

from tonemodel.algorithms.tree import DecisionTree
from tonemodel.errors import check_choice, require
from tonemodel.models.hmm.acoustic import HMM
from tonemodel.models.hmm.contexts import gaussian_log_likelihood, phone_classes
from tonemodel.settings import is_list


def regression_classes(model: HMM, stream: int, tree: Any) -> np.ndarray:
    """(C, G) which of the stream's mixtures are in each class. The first is the root, and parents precede children.

    `tree` is a number of leaves to learn; "phones", for silence, initials and finals; "tones"; or nested lists of
    the phones' names.
    """
    table, origins = model.table, model.origins()
    speech, units = origins < table.silence, np.minimum(origins // table.length, len(table.units) - 1)
    finals = speech & np.array([unit.in_final for unit in table.units])[units]
    state_tones = speech * np.array([unit.tone for unit in table.units])[units]
    tones = state_tones == np.array([0, *model.inventory.tones])[:, None]
    phones = table.state_phones[origins]

    if type(tree) is int:
        require(tree >= 1, "a tree needs at least one leaf.")
        questions = np.r_[[finals], tones, phone_classes(table, model.emissions, stream, table.length // 2)[:, phones]]
        answers, whole = _by_mixture(model, stream, questions)
        classes = _learned(model, stream, answers[whole], tree)
    else:
        if is_list(tree):
            members = np.array(list(_nested(tree, table.phones)))[:, phones]
        else:
            check_choice("tree", tree, ("phones", "tones"))
            require(tree == "phones" or table.tonal, "the tree 'tones' needs a model with tones.")
            members = np.array([~speech, speech, finals, speech & ~finals]) if tree == "phones" else tones
        classes, whole = _by_mixture(model, stream, members)
        require(whole.all(), f"the stream '{list(model.streams)[stream]}' ties states that its tree keeps apart.")
    return np.r_[np.ones((1, classes.shape[1]), bool), classes[~classes.all(1)]]


def _by_mixture(model: HMM, stream: int, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Convert class masks from states, (C, states), to mixtures, (C, G). Also (C,) whether tied states agree."""
    tying = model.emissions.tying[: members.shape[1], stream].cpu().numpy()
    classes = np.zeros((len(members), len(model.emissions.mixtures[stream].sizes)), bool)
    classes[:, tying] = members
    return classes, (classes[:, tying] == members).all(1)


def _learned(model: HMM, stream: int, answers: np.ndarray, leaves: int) -> np.ndarray:
    """The classes on both sides of each split of a decision tree that clusters the mixtures' means."""
    used = model.emissions.tying[: len(model.origins()), stream].unique().cpu()
    means = model.emissions.centres(stream).double()[used]
    ones, blur = torch.ones_like(means), 0.1 * means.var(0)  # keeps the likelihood of a one-mixture class finite
    statistics = torch.cat([ones[:, :1], ones, means, means**2 + blur], dim=1)
    tree = DecisionTree(1, leaves)
    tree.grow(statistics, torch.zeros_like(used), torch.from_numpy(answers.T)[used], gaussian_log_likelihood, 1, 0.0)
    members = [np.ones(answers.shape[1], bool)]
    classes: list[np.ndarray] = []
    for parent, question in tree.splits:
        members.append(members[parent] & answers[question])
        members[parent] = members[parent] & ~answers[question]
        classes += members[parent], members[-1]
    return np.array(classes, bool).reshape(-1, answers.shape[1])


def _nested(tree: Any, names: tuple[str, ...]) -> Iterator[np.ndarray]:
    """A (phones,) mask for each node of a regression class tree that is written as nested lists of phones."""
    for one in _lists(tree):
        inside = [str(name) for part in _lists(one) for name in part if not is_list(name)]
        for name in inside:
            check_choice("phone", name, names)
        require(len(set(inside)) == len(inside), "the tree names a phone twice.")
        yield np.isin(names, inside)


def _lists(tree: Any) -> Iterator[Any]:
    yield tree
    for part in filter(is_list, tree):
        yield from _lists(part)
