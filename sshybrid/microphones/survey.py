"""Survey a recording before it is enhanced: what is wrong throughout, and how to repair it.

An `Attempt` proposes repairs. A channel order or a second clock changes all the others, so the
survey then starts again. Each kind of repair is then tested against the same recording without it,
on held-out sound (`validation`). One that fails is barred, and the survey starts again without it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sshybrid.microphones import findings, policy
from sshybrid.microphones.attempt import TRIMS, WIRING, Attempt
from sshybrid.microphones.diagnosis import completed
from sshybrid.microphones.findings import Finding
from sshybrid.microphones.model import Model
from sshybrid.microphones.policy import POLICY
from sshybrid.microphones.repaired import Readable, Repairs
from sshybrid.microphones.spikes import SPIKE, SpikeFinder
from sshybrid.microphones.validation import fits_better


@dataclass(frozen=True, eq=False)
class Survey:
    """What is known of a recording's microphones.

    Attributes
    ----------
    mics
        The numbers of those that work.
    fit
        Up to 1, with the channels in the array's own order; None if it could not be judged.
    channels
        Where the microphones more likely are, from 1; empty if they seem to be in place.
    wandering
        Whether the DC offsets change, so that they must be followed.
    loud_level
        Of the recording's loud moments, for a `FaultDetector`.
    """

    mics: list[int]
    repairs: Repairs
    findings: tuple[Finding, ...]
    fit: float | None
    channels: list[int]
    wandering: bool
    loud_level: float


def survey(source: Readable, model: Model, columns: Sequence[int]) -> Survey:
    """Survey these columns of a source. Only the search for spikes reads all of it."""
    blocks = () if getattr(source, "is_bounded", False) else source.blocks()
    spikes = np.array([each for found in map(SpikeFinder(), blocks) for each in found], SPIKE)
    start = unrepaired = Repairs.none(np.array(columns), spikes)
    barred, fit = set[str](), None
    while True:
        attempt = Attempt(source, model, start, barred)
        if rewiring := attempt.propose():
            start, fit = replace(start, **rewiring), attempt.fit if "sources" in rewiring else fit
        elif kind := _unconfirmed(attempt, unrepaired):
            barred.add(kind)
            start = replace(start, **{kind: getattr(unrepaired, kind)})
        else:
            return _result(attempt, fit if "sources" not in barred else None)


def _unconfirmed(attempt: Attempt, unrepaired: Repairs) -> str | None:
    """The first kind of repair, as a field of `Repairs`, that fails its test."""
    repairs = attempt.repairs
    for kind in (*WIRING, "lags", *TRIMS):
        changed = getattr(repairs, kind) != getattr(unrepaired, kind)
        # A wrong lag or sign makes its microphone seem useless, so those are always tested.
        mics = attempt.working | changed if kind in ("lags", "signs") else attempt.working
        if not changed[mics].any():
            continue
        # A new wiring must explain all: a dead microphone and a loopback can pass for a slip.
        lost = kind == "sources" and not attempt.working.all()
        if attempt.usable is None or (kind in WIRING and (attempt.misfit or lost)):
            return kind
        without = replace(repairs, **{kind: getattr(unrepaired, kind)})
        other = attempt.excerpt if kind in TRIMS else attempt.read(without)
        assert other is not None
        repaired = attempt.excerpt.held_out[attempt.usable], repairs.factors
        left = other.held_out[attempt.usable], without.factors
        if not completed(fits_better(attempt.model, mics, repaired, left)):
            return kind
    return None


def _result(attempt: Attempt, fit_as_wired: float | None) -> Survey:
    """What was found, with a finding for each notable repair."""
    working, mics, rate = attempt.working, np.array(attempt.model.mics), attempt.source.sample_rate
    gains_db, lags = attempt.repairs.gains_db, attempt.repairs.lags * working
    if gains_db[working].any():
        # Now that they are confirmed, the held-out sound adds its evidence.
        attempt.calibration.add(np.concatenate(attempt.excerpt.held_out))
        gains_db = attempt.calibration.gains_db(working)
    gains_db = np.where(working, gains_db + 0, 0)
    offsets = np.where(attempt.offset_sizes[working].any(), attempt.repairs.offsets, 0)
    repairs = replace(attempt.repairs, offsets=offsets, lags=lags, gains_db=gains_db)
    found = findings.spikes(repairs.spikes, repairs.sources, mics, rate)
    if attempt.reordered:
        slipped = set(repairs.sources) != set(repairs.columns)
        found.append(findings.reordered(attempt.channels, slipped=slipped))
    if repairs.drifts.any():
        found.append(findings.drifting(mics[repairs.drifts != 0], repairs.drifts))
    found += attempt.findings
    if (large := working & (attempt.offset_sizes > POLICY.notable_offset)).any():
        found.append(findings.offset(mics[large].tolist()))
    undone = repairs.signs, lags / rate, gains_db
    found += policy.repair_findings(attempt.model.mics, working, *undone, " throughout")
    notes = fit_as_wired or attempt.fit, attempt.channels, attempt.wandering, attempt.loud_level
    return Survey(mics[working].tolist(), repairs, tuple(found), *notes)
