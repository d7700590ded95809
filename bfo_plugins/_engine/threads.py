"""Holds numpy's and scipy's linear algebra (BLAS) to one thread while the engine works.

Its matrices are small, and on busy cores the threads wait for each other far longer than the work
takes.
"""

import functools
import threading
from typing import Any

from threadpoolctl import ThreadpoolController

_changing = threading.Lock()


@functools.cache
def _blas() -> Any:
    """numpy's and scipy's are loaded by now. To look for them takes milliseconds."""
    return ThreadpoolController().select(user_api="blas")


class OneThread:
    """A context for one use.

    OpenBLAS has one setting for the whole process. So a limit that is there already is left alone:
    it may be another thread's, which would be taken for the user's and put back at the end.
    """

    _limit: Any = None

    def __enter__(self) -> None:
        with _changing:
            for library in _blas().lib_controllers:
                if library.get_num_threads() != 1:
                    self._limit = _blas().limit(limits=1)
                    return

    def __exit__(self, *error: object) -> None:
        if self._limit is not None:
            with _changing:
                self._limit.restore_original_limits()
