"""Names for the kinds of value that recur in annotations."""

from os import PathLike
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Real: TypeAlias = NDArray[np.floating[Any]]
Complex: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Integer: TypeAlias = NDArray[np.integer[Any]]
FilePath: TypeAlias = str | PathLike[str]
