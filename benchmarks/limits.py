"""How fast this machine reads memory and multiplies, and what a solve needs of both."""

import time
from contextlib import ExitStack
from functools import cache
from unittest.mock import patch

import numpy as np

from conebin.estimation import hessian, kernels, packed_kernels
from conebin.estimation.methods import one_blas_thread
from conebin.support.parallel import thread_count, thread_map


def best_seconds(work, parts):
    def once():
        started = time.perf_counter()
        thread_map(work, parts)
        return time.perf_counter() - started

    with one_blas_thread():
        return min(once() for _ in range(5))


@cache
def bandwidth():
    """Bytes a second in reading 1 GB on all cores, by the quickest of three ways."""
    array = np.ones((2**14, 2**13))
    ways = np.max, lambda part: part @ part[0], lambda part: part[:, 0].copy() @ part
    parts = np.array_split(array, 4 * thread_count())
    return array.nbytes / min(best_seconds(way, parts) for way in ways)


@cache
def arithmetic():
    """Float32 multiplications a second in BLAS's matrix product, on all cores."""
    matrix, count = np.ones((1500, 1500), np.float32), thread_count()
    return count * 1500**3 / best_seconds(lambda each: each @ each, [matrix] * count)


def work_of(solve):
    """The bytes that its passes read, and the multiplications in its Hessians."""
    read, products = [], []

    def count(module, name, into, amount):
        function = getattr(module, name)
        return patch.object(
            module, name, lambda *a, **k: into.append(amount(*a, **k)) or function(*a, **k)
        )

    def packed(starts, places, values, floors, live, *_):
        return np.diff(starts)[live].sum() * (places.itemsize + 4 * values.itemsize)

    def gram(operator, chosen, bins, weights, precision, only=None):
        return bins.size * chosen.size * (chosen.size / 2 if only is None else only.size)

    with ExitStack() as stack:
        stack.enter_context(count(kernels, "sweep", read, lambda matrix, *_: matrix.nbytes))
        stack.enter_context(count(packed_kernels, "sweep", read, packed))
        stack.enter_context(
            count(packed_kernels, "pack", read, lambda cube, bins, *_: 4 * len(cube) * bins.size)
        )
        stack.enter_context(count(hessian, "gram", products, gram))
        solve()
    return int(sum(read)), int(sum(products))


def limit_row(name, seconds, read, products):
    reading, multiplying = read / bandwidth(), products / arithmetic()
    least = f"{1e3 * reading:.0f} ms of reading, {1e3 * multiplying:.0f} ms of multiplying"
    return f"| {name} | {seconds / (reading + multiplying):.1f} times its limit | {least} |"
