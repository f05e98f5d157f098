"""EasyCom's tracked poses: JSON frames of every participant's position and orientation."""

import json
from typing import Any

import numpy as np

from sshybrid.base.aliases import FilePath, Real
from sshybrid.errors import InputError
from sshybrid.geometry.track import Track

WEARER = 2

_FRAME_RATE = 20
# The file's X is left, Y up and Z forward, so Z, X, Y are our x, y, z.
_KEYS = [*(f"Position_{axis}" for axis in "ZXY"), *(f"Quaternion_{axis}" for axis in "ZXYW")]


def parse_poses(text: str, path: FilePath, target_id: int | None) -> Track:
    """The direction of one participant, as the wearer's array sees it."""
    try:
        listed, time = _in_order(json.loads(text))
        frames = [
            {int(pose["Participant_ID"]): pose for pose in frame["Participants"]}
            for frame in listed
        ]
        others = sorted({number for frame in frames for number in frame} - {WEARER})
        target_id = others[0] if target_id is None and len(others) == 1 else target_id
        wearer, target = (_poses(frames, number) for number in (WEARER, target_id))
    except (ValueError, TypeError, KeyError, RecursionError, OverflowError) as error:
        raise InputError(
            f"{path} is damaged, or is not EasyCom poses ({type(error).__name__}: {error}). "
            "Give a list of frames with Participants, or a CSV of time, azimuth and elevation."
        ) from None
    if target_id not in others:
        cause = "holds several people" if target_id is None else f"has no target {target_id}"
        raise InputError(f"{path} {cause}. Give one of {others} as --target-id (target_id).")
    try:
        return Track.from_orientation(time, wearer[:, 3:], target[:, :3], position=wearer[:, :3])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _in_order(frames: list[dict[str, Any]]) -> tuple[list[dict[str, Any]], Real]:
    """The frames and their times. Frame 1 is at time 0, unless there is a frame 0."""
    if not any("Frame_Number" in frame for frame in frames):
        return frames, np.arange(len(frames)) / _FRAME_RATE
    numbers = np.array([float(frame["Frame_Number"]) for frame in frames])
    order = np.argsort(numbers, kind="stable")
    if not np.diff(numbers[order]).all():
        raise ValueError("a Frame_Number comes twice, as if files had been joined")
    return [frames[i] for i in order], (numbers[order] - min(numbers.min(), 1)) / _FRAME_RATE


def _poses(frames: list[dict[int, Any]], number: int | None) -> Real:
    """(frame, `_KEYS`), with NaN where tracking is lost."""
    poses = np.full((len(frames), len(_KEYS)), np.nan)
    for row, frame in zip(poses, frames, strict=True):
        if number in frame and frame[number].get("isUpSideDown") not in (True, "true", "True"):
            row[:] = np.array([frame[number][key] for key in _KEYS], float)
    return poses
