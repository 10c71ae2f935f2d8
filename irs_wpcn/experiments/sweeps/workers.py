"""Running jobs through joblib, locally or on a Dask cluster, and saving each task as it ends."""

import contextlib
import json
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import NamedTuple

import joblib

from irs_wpcn.experiments.sweeps.jobs import DrawResult, Job, run_task
from irs_wpcn.support.errors import InputError, import_extra
from irs_wpcn.support.files import reading, write_json
from irs_wpcn.support.progress import progress_bar
from irs_wpcn.support.threads import available_threads


class Workers(NamedTuple):
    """Where tasks run."""

    processes: int | None = None
    """Local processes; None is one per core, and 1 is this process."""
    dask_address: str | None = None


@contextlib.contextmanager
def _backend(workers: Workers) -> Iterator[None]:
    if workers.dask_address is None:
        with joblib.parallel_config("loky", n_jobs=workers.processes or available_threads(), inner_max_num_threads=1):
            yield
        return
    distributed = import_extra("distributed", "cluster")
    try:
        client = distributed.Client(workers.dask_address, timeout=10)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"no Dask scheduler answers at {workers.dask_address} ({error})") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=120)
        except TimeoutError:
            raise InputError(f"the Dask cluster at {workers.dask_address} has no workers") from None
        # joblib runs in this process if it counts one job, which a cluster of one worker would give.
        with joblib.parallel_config("dask", n_jobs=max(2, sum(client.nthreads().values()))):
            yield


class Store:
    """A folder with one small file per finished task. Only the parent process touches it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def _path(self, task_key: str) -> Path:
        return self.folder / f"{task_key}.json"

    def run(self, jobs: Sequence[Job], workers: Workers, description: str) -> None:
        """Run whatever of `jobs` is not yet saved. Tasks are made as they are needed, so memory stays flat."""
        self.folder.mkdir(exist_ok=True)
        jobs = list({job.key: job for job in jobs}.values())
        total = sum(job.num_draws for job in jobs)
        done = sum(task.num_draws for job in jobs for task in job.tasks() if self._path(task.key).exists())
        if done == total:
            return
        pending = (task for job in jobs for task in job.tasks() if not self._path(task.key).exists())
        with _backend(workers), progress_bar(total, description, "draw", initial=done) as bar:
            parallel = joblib.Parallel(return_as="generator_unordered", batch_size=1, max_nbytes=None)
            try:
                for key, results in parallel(joblib.delayed(run_task)(task) for task in pending):
                    write_json(self._path(key), results, indent=None)
                    bar.update(len(results))
            except Exception as error:
                if not isinstance(error, BrokenExecutor) and type(error).__name__ != "KilledWorker":
                    raise
                raise InputError("a worker died, perhaps out of memory; run the command again to go on") from None

    def results(self, job: Job) -> Iterator[DrawResult]:
        """Read a finished job's results, in the order of the draws."""
        for task in job.tasks():
            with reading(self._path(task.key), "a saved result; delete it to have it redone"):
                results = [DrawResult(*row) for row in json.loads(self._path(task.key).read_bytes())]
            yield from results
