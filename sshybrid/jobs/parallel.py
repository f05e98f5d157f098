"""Run one task over many items, with joblib or on a Dask cluster."""

import threading
import uuid
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import cloudpickle

from sshybrid import registry
from sshybrid.errors import InputError, SSHybridError, collect_warnings, import_extra

_KEPT_TASKS = 2  # on a worker that outlives a run
_tasks: OrderedDict[str, Callable[[Any], Any]] = OrderedDict()
_lock = threading.Lock()


class Outcome(NamedTuple):
    """What came of one item: a result, or the reason why not."""

    item: int
    result: Any
    error: Exception | None
    warnings: list[str]


def run_all(
    task: Callable[[Any], Any],
    items: Sequence[Any],
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Iterator[Outcome]:
    """Each item's outcome, as it finishes. One that fails does not stop the others.

    A worker keeps one copy of `task` for the whole run, so what the task caches, such as a
    dictionary, is built once there. Registered plugins travel with it.
    """
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs is {jobs}, but must be 1 or more.")
    if scheduler is None and (jobs == 1 or len(items) <= 1):
        return (_attempt(task, number, item) for number, item in enumerate(items))
    parcel = cloudpickle.dumps((task, registry.registered()))
    if scheduler is None:
        return _run_locally(parcel, items, jobs)
    return _run_on_cluster(parcel, items, scheduler)


def _run_locally(parcel: bytes, items: Sequence[Any], jobs: int | None) -> Iterator[Outcome]:
    import joblib
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    run, left = uuid.uuid4().hex, set(range(len(items)))
    pool = joblib.Parallel(jobs or -1, return_as="generator_unordered", max_nbytes=None)
    try:
        for outcome in pool(joblib.delayed(_work)(run, parcel, *pair) for pair in enumerate(items)):
            left.remove(outcome.item)
            yield outcome
    except TerminatedWorkerError:
        lost = SSHybridError("A worker was killed, perhaps for memory. Try again with fewer jobs.")
        yield from (Outcome(number, None, lost, []) for number in sorted(left))


def _run_on_cluster(parcel: bytes, items: Sequence[Any], address: str) -> Iterator[Outcome]:
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address}: {error}. Check that it is running."
        ) from error
    with client:
        run = uuid.uuid4().hex
        shared = client.submit(bytes, parcel)  # a task, so that it survives the loss of a worker
        futures = {
            client.submit(_work, run, shared, number, item, pure=False): number
            for number, item in enumerate(items)
        }
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = Outcome(futures[future], None, error, [])
            yield outcome


def _work(run: str, parcel: bytes, number: int, item: Any) -> Outcome:
    with _lock:
        if run not in _tasks:
            _tasks[run], plugins = cloudpickle.loads(parcel)
            registry.adopt(plugins)
            if len(_tasks) > _KEPT_TASKS:
                _tasks.popitem(last=False)
        task = _tasks[run]
    return _attempt(task, number, item)


def _attempt(task: Callable[[Any], Any], number: int, item: Any) -> Outcome:
    with collect_warnings() as warnings:
        try:
            return Outcome(number, task(item), None, warnings)
        except Exception as error:
            return Outcome(number, None, error, warnings)
