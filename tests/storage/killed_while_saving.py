"""Kill a process that keeps saving a study. Print the trials saved, and found, after each kill."""

import json
import os
import random
import signal
import sys
import time

import numpy as np
import pandas as pd
from ax import Client, RangeParameterConfig

from ax_priorbo import Simulation, load, prior_strategy, save

path, kills = sys.argv[1], int(sys.argv[2])
client = Client()
client.configure_experiment([RangeParameterConfig("x", (0, 1), "float")])
client.configure_optimization("cost")
# A large table makes the writing a good part of the time.
table = pd.DataFrame(np.random.default_rng(0).random((100_000, 2)), columns=["x", "cost"])
client.set_generation_strategy(prior_strategy([Simulation(table)]))
save(client, path)
moments, rounds = random.Random(0), []
for _ in range(kills):
    reader, writer = os.pipe()
    if not (child := os.fork()):
        client.attach_trial({"x": moments.random()})
        while True:
            save(client, path)
            os.write(writer, b".")
    os.close(writer)
    began = time.perf_counter()
    # Half the kills fall in the save of a new trial, and half in saves that follow a finished one.
    finished = len(rounds) % 2 == 0 and os.read(reader, 1)
    if finished:
        duration = time.perf_counter() - began
    time.sleep(moments.uniform(0, duration))
    os.kill(child, signal.SIGKILL)
    os.waitpid(child, 0)
    saved = len(client._experiment.trials) + bool(finished or os.read(reader, 1))
    os.close(reader)
    rounds.append((saved, len(load(path)._experiment.trials)))
    if rounds[-1][1] > len(client._experiment.trials):
        client.attach_trial({"x": moments.random()})
print(json.dumps(rounds))
