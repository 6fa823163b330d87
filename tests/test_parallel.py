import time

import pytest

from conebin.support.parallel import run_tasks, thread_count, thread_map
from conebin.support.progress import Cancelled, listening


def test_results_keep_the_order_of_the_items():
    items = [("block", 0), "block", *range(50)]
    assert run_tasks(str, items, "Working") == thread_map(str, items) == list(map(str, items))


def test_a_kernel_inside_a_task_takes_one_thread():
    assert run_tasks(lambda _: thread_count(), range(4), "Working") == [1] * 4


@pytest.mark.parametrize("run", [thread_map, lambda *args: run_tasks(*args, "Working")])
def test_an_error_in_a_task_reaches_the_caller(run):
    with pytest.raises(ZeroDivisionError):
        run(lambda item: 1 / item, [3, 2, 1, 0, 4])


def test_a_listener_can_stop_the_work():
    started = []

    def stop_after_three(description, done, total):
        if done == 3:
            raise Cancelled

    with listening(stop_after_three), pytest.raises(Cancelled):
        run_tasks(lambda item: started.append(time.sleep(0.001)), range(1000), "Working")
    assert 3 <= len(started) < 1000
