"""A Dask scheduler and two workers, as processes of their own on loopback."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager

import distributed


@contextmanager
def cluster(folder):
    def start(*arguments):
        command = [
            sys.executable,
            "-m",
            "dask",
            *arguments,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
        ]
        command += ["--dashboard-address", "127.0.0.1:0"]
        return subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)

    file = folder / "scheduler.json"
    processes = [start("scheduler", "--port", "0", "--scheduler-file", file)]
    try:
        while not (file.exists() and file.read_text().endswith("}")):
            assert processes[0].poll() is None
            time.sleep(0.05)
        address = json.loads(file.read_text())["address"]
        processes += [start("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


class KillOne:
    """A progress callback that kills a worker once a few steps are done."""

    def __init__(self, kill):
        self.kill, self.killed = kill, False

    def __call__(self, task, done, total):
        if done >= 5 and not self.killed:
            self.kill()
            self.killed = True
