"""Type aliases."""

from os import PathLike
from typing import Any, TypeAlias

from numpy.typing import NDArray

# The linear algebra runs on real and complex numbers alike, so the element type is left open.
Array: TypeAlias = NDArray[Any]
FilePath: TypeAlias = str | PathLike[str]
