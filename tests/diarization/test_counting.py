"""Clusters, walks and tracks, from candidates and detections that are made up and so known."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sshybrid
from sshybrid.diarization.candidates import Activity, Candidate
from sshybrid.diarization.counting import count_talkers
from sshybrid.diarization.search import SearchSpace
from sshybrid.geometry.directions import to_vectors, wrap
from sshybrid.localization.detections import Detections
from sshybrid.tracking.yaw import SLOT, yaw_of


@functools.cache
def space():
    return SearchSpace(sshybrid.load_array("easycom").atf(8000), 8000)


def detected(turns, seconds, yaw=np.zeros_like):
    """Clear detections of (azimuth, start, stop), among doubtful ones from anywhere."""
    rng, rows = np.random.default_rng(0), []
    for azimuth, start, stop in turns:
        time = np.arange(start, stop, 0.024)
        time = time[rng.random(len(time)) < 0.5]
        angles = (azimuth(time) if callable(azimuth) else azimuth) - yaw(time)
        rows.append([time, angles + rng.normal(0, 2, len(time)), rng.normal(4, 1.5, len(time))])
    rows.append(rng.uniform([0, -180, -3], [seconds, 180, 0], (3 * round(seconds), 3)).T)
    table = np.hstack(rows)
    time, azimuth, odds = table[:, table[0].argsort()]
    return Detections(time, wrap(azimuth), 0 * time, 3 + 0 * time, wrap(azimuth), odds)


def verified(turns, seconds, odds=5):
    """A candidate in each window of 8 s that a turn reaches, and a rejected one in every window."""
    rng, found = np.random.default_rng(1), []
    for window in range(round(seconds / 8)):
        stray = to_vectors(rng.uniform(-180, 180), rng.uniform(-60, 60))
        found.append(Candidate(window, stray, rng.normal(-5, 1.5), 0, Activity.joined([])))
    for azimuth, start, stop in turns:
        time = np.arange(start, stop, 0.032)
        for window in np.unique(time // 8):
            own = time[time // 8 == window]
            vector = to_vectors(azimuth + rng.normal(0, 1), 0)
            found.append(Candidate(window, vector, odds, len(own), Activity(own, 0.9 + 0 * own)))
    return found


def counted(turns, seconds, count=None, heard=None, more=()):
    detections, still = detected(heard or turns, seconds), np.zeros(int(seconds / SLOT) + 1)
    return count_talkers([*verified(turns, seconds), *more], detections, space(), still, count)


def azimuths(people):
    return [person.direction[0] for person in people]


@given(
    first=st.floats(-180, 180), gaps=st.lists(st.floats(30, 80), max_size=3), turns=st.booleans()
)
def test_talkers_are_counted_wherever_they_sit_and_whether_or_not_they_overlap(first, gaps, turns):
    seats = first + np.cumsum([0, *gaps])
    spans = [(2 * k, 2 * k + 1.9) if turns else (0, 8) for k in range(len(seats))]
    found = counted([(a, *span) for a, span in zip(seats, spans, strict=True)], 8)
    assert len(found.people) == len(seats)
    assert np.abs(wrap(seats[:, None] - azimuths(found.people))).min(axis=1).max() < 3


def test_rejected_candidates_are_nobody_however_long_they_go_on():
    found = counted([], 3600)
    assert not found.people
    assert not found.left_out


def test_one_remark_in_an_hour_is_found_beside_two_who_talk_throughout():
    turns = [(40 * (t % 20 > 0), t, t + 9) for t in range(0, 3600, 10) if t != 700]
    found = counted([*turns, (-35, 705, 705.6)], 3600)
    assert sorted(azimuths(found.people)) == pytest.approx([-35, 0, 40], abs=3)


def test_leaning_in_a_seat_makes_no_second_talker_and_is_followed():
    turns = [(0, 0, 20), (11, 20, 30), (21, 30, 38), (11, 38, 46), (0, 46, 64), (120, 0, 64)]
    found = counted(turns, 64)
    assert len(found.people) == 2
    leaning = min(found.people, key=lambda person: person.direction[0])
    assert leaning.track.at([10, 34, 55])[0] == pytest.approx([0, 21, 0], abs=5)


@pytest.mark.parametrize("seconds", [8, 24])
def test_one_who_walks_is_one_talker_and_four_in_turn_at_the_same_places_are_four(seconds):
    turns = [(15 + 30 * k, k * seconds / 4, (k + 1) * seconds / 4) for k in range(4)]
    assert len(counted(turns, seconds).people) == 4
    [walker] = counted(turns, seconds, heard=[(lambda t: 120 * t / seconds, 0, seconds)]).people
    time = np.linspace(0.5, seconds - 0.5)
    assert walker.track.at(time)[0] == pytest.approx(120 * time / seconds, abs=5)


def test_two_who_talk_at_once_are_not_one_walker_whatever_is_detected_between_them():
    between = [(lambda t: 60 * t / 8, 0, 8)]
    assert len(counted([(15, 0, 4), (45, 4, 8)], 8, heard=between).people) == 1
    assert len(counted([(15, 0, 7), (45, 1, 8)], 8, heard=between).people) == 2


def test_each_track_follows_a_turning_array_for_longer_than_is_decoded_at_once():
    def yaw(time):
        return 45 * np.tanh(3 * np.sin(1.1 * time)) + 5 * time  # glances, and more than full circle

    detections = detected([(170, 0, 90), (-140, 20, 70)], 90, yaw)
    estimate = yaw_of(detections, 90, True)
    usual = np.median(wrap(yaw(SLOT * (np.arange(len(estimate)) + 0.5)) - estimate))
    candidates = verified([(170 - usual, 0, 90), (-140 - usual, 20, 70)], 90)
    found = count_talkers(candidates, detections, space(), estimate)
    assert found.turning
    for person, seat in zip(found.people, (170, -140), strict=True):
        time = np.arange(0.5, 89, 0.1)  # also while the second is silent
        assert np.quantile(np.abs(wrap(person.track.at(time)[0] + yaw(time) - seat)), 0.9) < 7


@pytest.mark.parametrize("side", [1, -1])
def test_two_ears_take_their_talkers_to_be_in_front_and_so_tell_which_way_they_turn(side):
    def yaw(time):
        return side * 30 * np.tanh(3 * np.sin(1.1 * time))

    heard = detected([(40, 0, 10), (-20, 0, 10)], 10, yaw)
    estimate = yaw_of(replace(heard, twin=wrap(180 - heard.azimuth)), 10, True)
    errors = yaw(SLOT * (np.arange(len(estimate)) + 0.5)) - estimate
    assert np.quantile(np.abs(errors - np.median(errors)), 0.9) < 7


def test_the_doubtful_and_those_beyond_the_limit_are_reported_as_left_out():
    doubtful = verified([(-90, 6, 6.3)], 0, odds=-0.5)
    found = counted([(0, 0, 8), (90, 0, 5)], 8, more=doubtful)
    assert azimuths(found.people + list(found.left_out)) == pytest.approx([0, 90, -90], abs=3)
    assert [len(found.people), found.left_out[0].confidence] == pytest.approx([2, 0.38], abs=0.01)
    found = counted([(30 * k, 4 * k, 4 * k + 3) for k in range(10)], 40)
    assert [len(found.people), len(found.left_out)] == [8, 2]


@pytest.mark.parametrize("count", [1, 3, 8])
def test_a_given_count_takes_the_likeliest_and_is_always_made_up(count):
    more = [*verified([(90, 0, 5)], 0, odds=2), *verified([(-90, 6, 6.3)], 0, odds=-0.5)]
    people = counted([(0, 0, 8)], 8, count, more=more).people
    assert len({person.direction for person in people}) == count
    assert azimuths(people[:3]) == pytest.approx([0, 90, -90][:count], abs=3)
