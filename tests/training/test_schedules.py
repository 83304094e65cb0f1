"""The schedulers of `torch.optim.lr_scheduler`."""

import csv
import math

import pytest
import torch

from tonemodel.errors import TonemodelError
from tonemodel.training.schedules import SCHEDULERS, Schedule

REQUIRED = {
    "ChainedScheduler": {"schedulers": ["ConstantLR", {"name": "ExponentialLR", "gamma": 0.9}]},
    "CosineAnnealingWarmRestarts": {"T_0": 3},
    "CyclicLR": {"base_lr": 0.01},
    "ExponentialLR": {"gamma": 0.9},
    "LambdaLR": {"lr_lambda": {"_target_": "math.cos"}},
    "MultiStepLR": {"milestones": [1, 3]},
    "MultiplicativeLR": {"lr_lambda": {"_target_": "math.tanh"}},
    "ReduceLROnPlateau": {"patience": 0},
    "SequentialLR": {"schedulers": ["LinearLR", "CosineAnnealingLR"], "milestones": [2]},
    "StepLR": {"step_size": 1},
}


@pytest.mark.parametrize("name", SCHEDULERS)
def test_each_scheduler_changes_the_rate_and_its_state_loads_without_pickled_code(name, tmp_path):
    optimizer = torch.optim.SGD([torch.zeros(1, requires_grad=True)], lr=0.1)
    scheduler, rates = Schedule({"name": name, **REQUIRED.get(name, {})}).build(optimizer, 8, 8), set()
    for _ in range(7):
        optimizer.step()
        scheduler.step(*[1.0] * (name == "ReduceLROnPlateau"))
        rates.add(optimizer.param_groups[0]["lr"])
    assert len(rates) > 1
    torch.save(scheduler.state_dict(), tmp_path / "state.pt")
    scheduler.load_state_dict(torch.load(tmp_path / "state.pt", weights_only=True))


def resumed(tiny, *words):
    """The learning rates of a run that is killed inside an epoch and between two."""
    return tiny(*words, "optimizer.lr=0.1", killed_at=[13, 24, 37]).rates


def test_one_cycle_spans_the_run(tiny):
    optimizer, expected = torch.optim.Adam([torch.zeros(1, requires_grad=True)]), []
    scheduler = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.1, total_steps=48)
    for _ in range(48):
        expected.append(optimizer.param_groups[0]["lr"])
        optimizer.step()
        scheduler.step()
    assert resumed(tiny, "optimizer.schedule=OneCycleLR", "trainer.max_epochs=2") == expected
    with pytest.raises(TonemodelError, match="use init="):
        tiny("optimizer.schedule=OneCycleLR", "trainer.max_epochs=3")


@pytest.mark.parametrize(("interval", "steps"), [("null", [0, 24, 29]), ("epoch", [0, 24]), ("step", [29])])
def test_the_monitor_logs_the_rate_of_a_shape_by_epoch_and_by_step(tiny, interval, steps):
    words = "callbacks=lr_monitor", f"callbacks.lr_monitor.logging_interval={interval}", "trainer.log_every_n_steps=30"
    training = tiny(*words, "optimizer.schedule=linear", "trainer.max_epochs=2")
    (table,) = training.folder.glob("logs/csv/*/metrics.csv")
    rows = [row for row in csv.DictReader(table.read_text().splitlines()) if row["lr-Adam"]]
    logged = {int(row["step"]): float(row["lr-Adam"]) for row in rows}
    assert logged == pytest.approx({step: training.rates[step] for step in steps})


def test_a_shape_warms_up_and_spans_the_run_even_if_that_is_made_longer(tiny):
    words = "optimizer.schedule=linear", "optimizer.warmup=0.25"
    expected = [0.1 * (1 - step / 48) * min((step + 1) / 12, 1) for step in range(48)]
    assert resumed(tiny, *words, "trainer.max_epochs=2") == pytest.approx(expected)
    longer = tiny(*words, "optimizer.lr=0.1", "trainer.max_epochs=3").rates
    assert longer == pytest.approx([0.1 * (1 - step / 72) for step in range(48, 72)])


def test_a_sequence_warms_up_and_then_falls_to_the_end_of_the_run(tiny):
    parts = "[{name:LinearLR,start_factor:0.5,total_iters:8},CosineAnnealingLR]"
    schedule = f"optimizer.schedule={{name:SequentialLR,interval:step,milestones:[8],schedulers:{parts}}}"
    expected = [0.05 + 0.05 * step / 8 for step in range(8)]
    expected += [0.05 * (1 + math.cos(math.pi * step / 40)) for step in range(40)]
    assert resumed(tiny, schedule, "trainer.max_epochs=2") == pytest.approx(expected)


@pytest.mark.parametrize(
    "words",
    [
        "=StepLR .step_size=1 .gamma=0.5",
        ".name=ReduceLROnPlateau .factor=0.5 .patience=0 .threshold=1",  # no loss counts as an improvement
    ],
)
def test_a_scheduler_steps_after_each_epoch(tiny, words):
    rates = resumed(tiny, *(f"optimizer.schedule{word}" for word in words.split()), "trainer.max_epochs=3")
    assert rates == pytest.approx([0.1 * 0.5 ** (step // 24) for step in range(72)])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("optimizer.schedule=OneCycle", "Did you mean 'OneCycleLR'"),
        ("optimizer.schedule=cosin", "Did you mean 'cosine'"),
        ("optimizer.schedule=StepLR", "step_size"),
        ("optimizer.schedule={name:StepLR,stepsize:2}", "Did you mean 'optimizer.schedule.step_size'"),
        ("optimizer.schedule.gamma=0.5", "needs a name"),
        ("optimizer.schedule=OneCycleLR optimizer.warmup=0.1", "optimizer.warmup does not apply"),
        ("optimizer.schedule=ReduceLROnPlateau", "no validation"),
    ],
)
def test_a_mistake_in_a_schedule_is_named_before_training(tiny, tmp_path, words, message):
    with pytest.raises(TonemodelError, match=message):
        tiny(*words.split(), dev=False)
    assert not (tmp_path / "run").exists()
