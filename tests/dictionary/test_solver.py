import copy
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import glasses, noise

import sshybrid
from sshybrid.dictionary import solver
from sshybrid.dictionary.beams import factorise
from sshybrid.dictionary.dictionary import of_models, solver_of
from sshybrid.engine.selection import select


@given(st.integers(1, 9), st.integers(3, 40), st.integers(1, 20), st.integers(1, 40), st.data())
def test_selection_of_any_shape_agrees_with_float64(mics, freqs, models, frames, data):
    rng = np.random.default_rng(mics * freqs)

    def normal(*shape):
        return rng.standard_normal((*shape, 2)).view(complex)[..., 0]

    roots, responses = normal(freqs, models, mics, mics + 2), normal(freqs, mics, 2)
    ncm, y = roots @ roots.conj().swapaxes(-1, -2), normal(frames, mics, freqs).astype("c8")
    beams = solver.BeamSolver(responses, np.eye(2, 3), factorise(ncm, models, freqs, mics))
    turn, reference = data.draw(st.integers(0, frames)), rng.permutation(mics)[:2]
    found = select(y, [(0, turn, 1), (turn, frames, 0)], beams, reference)

    h = responses[..., (np.arange(frames) < turn).astype(int)].transpose(2, 0, 1)
    h /= np.sqrt(np.mean(np.abs(h) ** 2, axis=2, keepdims=True))
    top = np.einsum("fmqp,tfp->tfmq", np.linalg.inv(ncm), h).conj()
    z = np.einsum("tfmq,tqf->tfm", top, y) / np.einsum("tfmq,tfq->tfm", top, h)
    chosen = np.take_along_axis(z, found.model[..., None], axis=2)[..., 0]
    heard = h[..., reference].swapaxes(1, 2)
    np.testing.assert_allclose(np.abs(chosen), np.abs(z).min(axis=2), atol=1e-5)
    np.testing.assert_allclose(found.hybrid, heard * chosen[:, None], atol=1e-5)
    np.testing.assert_allclose(found.iso, heard * z[:, None, :, 0], atol=1e-5)
    np.testing.assert_allclose(found.mean_power, np.mean(np.abs(z) ** 2, axis=2), rtol=1e-4)


@pytest.fixture
def dictionary():
    return of_models(glasses(), [0, 1, 50, 200])


@pytest.fixture
def solved_here(monkeypatch):
    """One item for each direction that the test's own thread solves."""
    calls, solve = [], solver.solve

    def counted(*given):
        calls.extend([1] * (threading.current_thread() is threading.main_thread()))
        return solve(*given)

    monkeypatch.setattr(solver, "solve", counted)
    return calls


def turn(enhancer, between=lambda: None):
    """Half a second of a head that turns at 300°/s, back and forth, and nods."""
    outputs = []
    for i, block in enumerate(np.split(noise(4800), 60)):
        outputs.append(enhancer.process(block, (2.4 * min(i, 70 - i), 20 * np.sin(i / 9))))
        between()
    return np.concatenate(outputs)


def caught_up(dictionary):
    solver_of(dictionary).background.submit(int).result()


def test_a_turning_head_is_never_solved_in_the_callback(dictionary, solved_here):
    enhancer = sshybrid.Enhancer(dictionary)
    solved_here.clear()
    turn(enhancer, lambda: caught_up(dictionary))
    assert not solved_here


def test_a_stream_neither_waits_for_the_lookahead_nor_depends_on_it(dictionary, solved_here):
    expected = turn(sshybrid.Enhancer(dictionary), lambda: caught_up(dictionary))
    solver_of(dictionary).forget()
    stuck = threading.Event()
    solver_of(dictionary).background.submit(stuck.wait, 30)
    enhancer = sshybrid.Enhancer(dictionary)
    solved_here.clear()
    late = turn(enhancer)
    stuck.set()
    assert solved_here
    np.testing.assert_array_equal(late, expected)


def test_a_callback_need_not_solve_even_a_jump(dictionary, solved_here):
    def hop(enhancer, azimuth):
        return enhancer.process(noise(80), (azimuth, 0))

    dictionary.prepare([(102, 0)])
    hasty, stuck = sshybrid.Enhancer(dictionary, method="hybrid", wait=False), threading.Event()
    solver_of(dictionary).background.submit(stuck.wait, 30)
    solved_here.clear()
    heard = [hop(hasty, 120) for _ in range(10)]
    stuck.set()
    caught_up(dictionary)
    heard += [hop(hasty, 120) for _ in range(10)]
    assert not solved_here
    patient = sshybrid.Enhancer(dictionary, method="hybrid")
    np.testing.assert_array_equal(heard, [hop(patient, a) for a in [102] * 10 + [120] * 10])


def test_a_thread_that_never_answers_is_given_up_on(dictionary, solved_here):
    hasty, stuck = sshybrid.Enhancer(dictionary, method="hybrid", wait=False), threading.Event()
    solver_of(dictionary).background.submit(stuck.wait, 30)
    heard = np.concatenate([hasty.process(block, (120, 0)) for block in np.split(noise(4000), 50)])
    stuck.set()
    expected = sshybrid.Enhancer(dictionary, method="hybrid").process(noise(4000), (120, 0))
    assert not np.allclose(heard[2000:2400], expected[2000:2400])
    np.testing.assert_array_equal(heard[2800:], expected[2800:])


def test_guesses_evict_no_prepared_direction(dictionary, solved_here):
    dictionary.cache_bytes = 2**19
    expected = [(-6 * i, 0) for i in range(solver_of(dictionary).spare - 5)]
    dictionary.prepare(expected)
    enhancer = sshybrid.Enhancer(dictionary)
    solved_here.clear()
    for direction in expected * 2:
        enhancer.process(noise(80), direction)
        caught_up(dictionary)
    assert len(expected) > 10
    assert not solved_here


def test_a_copy_of_an_enhancer_carries_on_alike(dictionary):
    enhancer = sshybrid.Enhancer(dictionary)
    enhancer.process(noise(500, seed=1))
    np.testing.assert_array_equal(turn(copy.deepcopy(enhancer)), turn(enhancer))
