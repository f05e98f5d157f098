"""The numbers that decide who is counted, each with its unit and evidence.

A candidate is a talker at the verifying network's even odds, once anybody is clearly heard.
"Recall" is the share of 274 talkers, in 100 scenes of tools/counting_scenes.py, who are among as
many first proposals as there are talkers. It is 93% to 94% unless noted. "By hand" means chosen
while looking at simulated scenes of training talkers, with no search.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Proposal:
    """How directions are proposed. After a change, run tools/fit_verification.py."""

    count: int = 8  # in a window, or twice that if over half are talkers; 98% are among these
    apart_degrees: float = 14  # between proposals: under half the 30° that must be resolved
    loading: float = 0.05  # of the diffuse field's diagonal; by hand
    quiet_share: float = 0.25  # of the frames, which give the steady noise; by hand
    reverberation: float = 0.3  # of the power that is not steady; recall is level from 0.15 to 0.5
    onset_share: float = 0.06  # of the bins, which are matched; from 0.04 to 0.1 gains under 1%
    slack: float = 0.2  # of a squared cosine, for each further microphone; 0.04 loses 4% of recall
    segment_seconds: float = 1  # gains add as their fourth powers; a plain sum loses 3% of recall
    claim: float = 1.3  # times its match, a proposal takes of each bin; 1 loses 1.4% of recall
    steadiness: float = 0.4  # of its mean match, which a noise keeps in its weakest fifth; by hand
    level_bias: float = 0.15  # the gain that a worn array's poles lose; by hand
    front_bias: float = 0.02  # and that its rear half loses, to break the tie with the front


@dataclass(frozen=True)
class Clustering:
    """How the windows' candidates become talkers."""

    most: int = 8  # talkers; the documented limit
    doubt: float = 0.25  # the chance above which a talker who is left out is warned of; by hand
    # The log odds that some candidate must reach, or all lose as much. In 120 held-out scenes the
    # surest talker was always above this, and the surest in their noise alone only in 6.
    anybody_odds: float = 1
    kernel_degrees: float = 6  # of the density estimate: one step of the grid
    apart_degrees: float = 18  # between clusters; by hand
    alike_degrees: float = 10  # as the array hears them: so close are mirror images; by hand
    leaning_degrees: float = 24  # between windows: the 30° spacing, less errors of 3° at each end
    # Two factors that choose between a still and a turning array, if it is not worn. In simulated
    # scenes, turning had 1.23 times the merit or more where true (4), and 1.12 at most if not (17).
    talker_cost: float = 1.1
    turning_advantage: float = 1.17
    sway_degrees: float = 15  # the spread of the detections that shape a track: half that spacing
    sway_seconds: float = 1.5  # over which a seated talker's direction is averaged; by hand
    prior_detections: float = 3  # the weight of their usual direction in that average; by hand


@dataclass(frozen=True)
class Walking:
    """How one who walks is told from several who take turns. Set by hand, unless noted."""

    reach_degrees: float = 100  # between places that may be joined
    overlap: float = 0.35  # of their speech; 23 links in 8 walks had up to 0.33, two talkers 0.38
    silent_seconds: float = 3  # the longest pause in a walk
    around_seconds: float = 1.5  # before and after a handover, in which the models are compared
    spread_degrees: float = 4  # of detections about the true direction
    # Shares of the two fixed points' fit that one moving point must reach, once so many detections
    # are taken off it. Of 138 simulated pairs that were no walker, one passed the first.
    fit_share: float = 1
    further_share: float = 0.88  # for one more place of somebody who is known to walk
    least_detections: float = 2
    smoothing_seconds: float = 0.4  # over which a walker's direction is averaged


PROPOSAL, CLUSTERING, WALKING = Proposal(), Clustering(), Walking()
