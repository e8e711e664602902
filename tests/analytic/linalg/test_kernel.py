"""Interpreted kernels against compiled ones."""

import subprocess
import sys

import pytest
from hypothesis import given, settings

import bmapq
from bmapq.analytic.linalg.kernel import Kernel, interpreting
from tests.oracle import queues

METRICS = ["customers.var", "customers.pmf:20", "customers.pgf:0.5", "wait.moment:2", "wait.lst:1"]


def answers(queue):
    return [found.value for found in bmapq.solve(queue).evaluate(METRICS).values()]


@given(queues())
@settings(max_examples=5)
def test_the_interpreter_gives_what_machine_code_does(queue):
    with interpreting(1e9):
        interpreted = answers(queue)
        assert 0 < Kernel.calls_left < 1e9
    assert interpreted == pytest.approx(answers(queue), rel=1e-10, abs=1e-300)


@pytest.mark.parametrize("calls", [1, 300, 3000])
def test_the_interpreter_may_hand_over_in_the_middle_of_a_kernel(calls):
    queue = bmapq.load("cold-start").queue
    with interpreting(calls):
        mixed = answers(queue)
        assert Kernel.calls_left <= 0
    assert mixed == pytest.approx(answers(queue), rel=1e-10)


def test_an_everyday_question_loads_neither_numba_nor_scipy():
    program = """
import sys, bmapq
from bmapq.analytic.linalg.kernel import interpreting
with interpreting():
    bmapq.solve(bmapq.load("cold-start").queue).to_dict(["wait.mean", "sojourn.p99"])
print(sorted({"numba", "scipy"} & set(sys.modules)))
"""
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert printed.stdout.strip() == "[]", printed.stderr
