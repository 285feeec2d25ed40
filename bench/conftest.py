"""Every contender runs on one thread."""

from collections.abc import Iterator

import cv2
import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(autouse=True)
def one_thread() -> Iterator[None]:
    cv2.setNumThreads(1)
    with threadpool_limits(1):
        yield
