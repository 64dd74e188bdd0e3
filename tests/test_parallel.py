import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import stateprice as sp
from stateprice._parallel import run_all

TASKS = {f"run {i}": i for i in range(20)}


def draw(task, rng):
    if task == 3:
        raise ValueError("no quotes")
    return task + rng.uniform()


class Exit:
    """Ends the process that unpickles it, as a crash would."""

    def __reduce__(self):
        return os._exit, (1,)


def test_a_failed_run_is_named_and_the_others_keep_their_order():
    outcomes = run_all(draw, TASKS, seed=1, workers=1)
    assert outcomes.failures == {"run 3": "ValueError: no quotes"}
    assert list(outcomes.values) == [name for name in TASKS if name != "run 3"]
    assert len({round(value % 1, 9) for value in outcomes.values.values()}) == 19


def test_a_given_executor_gives_the_same_and_is_left_running():
    with ThreadPoolExecutor(2) as executor:
        assert run_all(draw, TASKS, seed=1, executor=executor) == run_all(draw, TASKS, seed=1, workers=1)
        assert executor.submit(int, "7").result() == 7


def test_more_tasks_extend_the_runs_and_another_seed_changes_them():
    whole, first = run_all(draw, TASKS, seed=1, workers=1).values, {"run 0": 0, "run 1": 1}
    assert run_all(draw, first, seed=1, workers=1).values.items() <= whole.items()
    assert run_all(draw, first, seed=2, workers=1).values["run 0"] != whole["run 0"]


def test_local_processes_give_the_same():
    # A library's function, since a new process cannot import this module.
    tasks = {name: np.array([i]) for name, i in TASKS.items()}
    one, two = (run_all(np.append, tasks, seed=1, workers=workers) for workers in (1, 2))
    assert not two.failures
    drawn = [[(task, rng.uniform()) for task, rng in each.values.values()] for each in (one, two)]
    assert drawn[0] == drawn[1]


def test_a_dead_worker_loses_no_run_without_a_word():
    outcomes = run_all(max, dict.fromkeys("ab", Exit()), seed=1, workers=2)
    assert list(outcomes.failures) == ["a", "b"]
    assert all(error.startswith("WorkerDied") for error in outcomes.failures.values())


@pytest.mark.parametrize("workers", [0, -1, 1.5, True])
def test_bad_workers(workers):
    with pytest.raises(sp.InputError, match="`workers` must be"):
        run_all(draw, TASKS, seed=1, workers=workers)
