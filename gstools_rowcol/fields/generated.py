"""What the fields that own a generator share: the options of a call."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..arguments import check_dtype, check_workers
from ..generators.base import Request
from ..labels.layout import Layout
from .base import LabelledField
from .processing import processing_bytes


class GeneratedField(LabelledField):
    def _set_defaults(self, dtype: DTypeLike, workers: int | None) -> None:
        self._dtype: np.dtype = check_dtype(dtype)
        check_workers(workers)
        self._workers = workers

    def _threads(self, workers: int | None) -> int:
        return check_workers(self._workers if workers is None else workers)

    def _request(
        self,
        layout: Layout,
        members: range | None,
        dtype: Any,
        workers: int | None,
        post_process: bool,
    ) -> Request:
        dtype = self._dtype if dtype is None else check_dtype(dtype)
        request = Request(
            layout.mesh, members or range(1), dtype, self._threads(workers)
        )
        request.require_memory(post_process * processing_bytes(self))
        return request
