"""DDP on the CPU: ranks that Lightning starts, inside a sweep, and two "nodes" on this machine's loopback address."""

import json
import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

import torch
from runs import TINY_HMM, run_apart, weights

# Runs each command line of a JSON list, and prints which utterances' frames the training batches held.
NODE = """
import json, sys
from tonemodel.cli.main import main
from tonemodel.training.tasks.hmm import TranscriptExamples
read, fetch = set(), TranscriptExamples.fetch
def noted(self, items):
    batch = fetch(self, items)
    read.update(one.number for one in batch.utterances)
    return batch
TranscriptExamples.fetch = noted
assert not any(main(words) for words in json.loads(sys.argv[1]))
print(json.dumps(sorted(read)))
"""


def history(run):
    return torch.load(Path(run, "last.ckpt"), weights_only=True)["training"]["history"]


def on_two_nodes(*commands):
    """What each node prints."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        cluster = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(server.getsockname()[1]), "WORLD_SIZE": "2"}
    words = json.dumps([[*command, "trainer.num_nodes=2", "trainer.accelerator=cpu"] for command in commands])
    nodes = [
        subprocess.Popen(
            [sys.executable, "-c", NODE, words],
            env={**os.environ, **cluster, "NODE_RANK": rank},
            stdout=subprocess.PIPE,
        )
        for rank in "01"
    ]
    try:
        with ThreadPoolExecutor() as pool:
            for ended in as_completed(pool.submit(node.wait, 300) for node in nodes):
                if ended.result():  # the other would wait for it in vain
                    for node in nodes:
                        node.kill()
        printed = [node.communicate()[0].decode() for node in nodes]
    finally:
        for node in nodes:
            node.kill()
    assert [node.returncode for node in nodes] == [0, 0]
    return printed


def test_two_nodes_each_read_their_share_and_train_an_hmm_as_one_process_does(cli, hmm_run):
    mce = ["train", f"init={hmm_run}", "experiment=hmm_mce", "data.utterances=20"]  # one batch, so one step
    cli(*mce, "out=mce_alone")
    printed = on_two_nodes(["train", *TINY_HMM, "out=em"], [*mce, "out=mce"])

    assert [json.loads(text.splitlines()[-1]) for text in printed] == [list(range(0, 12, 2)), list(range(1, 12, 2))]
    assert [text.count("Report:") for text in printed] == [2, 0]
    for together, alone in ("em", hmm_run), ("mce", "mce_alone"):
        found, expected = (weights(Path(run, "model.ckpt")) for run in (together, alone))
        torch.testing.assert_close(found, expected, rtol=1e-3, atol=1e-3)
        figures, expected = ({k: v for k, v in history(run)[-1].items() if k != "stage"} for run in (together, alone))
        torch.testing.assert_close(figures, expected, rtol=1e-4, atol=1e-4)


def test_two_ranks_in_a_sweep_match_one_process(cli):
    words = ["train", "model.kmeans_passes=1", "model.em_passes=2", "model.leaves=10", "model.min_leaf_syllables=40"]
    cli(*words, "trainer.max_epochs=0", "out=single")
    run_apart(*words, "-m", "trainer.max_epochs=0,1", "trainer.devices=2", "trainer.accelerator=cpu", "out=sweep")
    em, mce = sorted(Path("sweep").glob("*-trainer.*"))
    assert (em.name, mce.name) == ("0-trainer.max_epochs=0", "1-trainer.max_epochs=1")
    assert not Path("runs").exists()
    torch.testing.assert_close(weights(em / "model.ckpt"), weights("single/model.ckpt"), rtol=1e-5, atol=1e-5)
    assert json.loads((mce / "metrics.json").read_text())["tone_accuracy"] > 0.8
