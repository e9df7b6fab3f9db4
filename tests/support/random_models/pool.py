"""A pool of subprocesses in which a crash or a hang costs one task, and not the run."""

from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue

from support.random_problems.worker import Worker


def each_with_a_worker(function, tasks, jobs, patience):
    """Return `function(worker, task)` for each task, with at most `jobs` of them at a time."""
    workers = [Worker(patience) for _ in range(jobs)]
    idle = SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def run(task):
        worker = idle.get()
        try:
            return function(worker, task)
        finally:
            idle.put(worker)

    try:
        with ThreadPoolExecutor(jobs) as threads:
            return list(threads.map(run, tasks))
    finally:
        for worker in workers:
            worker.stop()
