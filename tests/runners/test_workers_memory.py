import os
import sys
import time

from ax_priorbo.execution import workers


def test_a_process_that_has_loaded_a_large_simulator_is_kept(monkeypatch):
    def call():
        if not hasattr(sys, "simulator"):
            sys.simulator = b"x" * 400_000_000
            time.sleep(1.1)  # loky looks at the memory once a second
        return os.getpid()

    monkeypatch.setattr(workers, "cpu_count", lambda: 1)
    pool = workers.Workers()
    futures = [pool.submit(call) for _ in range(3)]
    pool.close(wait=True)
    assert len({future.result() for future in futures}) == 1
