"""Samples are rows of a dense array of any real type, or of a CSR matrix."""

from typing import TYPE_CHECKING, Any, TypeAlias

from numpy.typing import NDArray

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Samples: TypeAlias = "NDArray[Any] | csr_array"
