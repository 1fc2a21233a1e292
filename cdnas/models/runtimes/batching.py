"""Gathering the calls of many threads into batches, by size and by deadline."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Generic, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class Batcher(Generic[Item, Result]):
    """A batch's first caller runs it, once it has `size` items or has waited `wait_s`."""

    def __init__(self, run: Callable[[list[Item]], list[Result]], size: int, wait_s: float) -> None:
        self._run, self._size, self._wait_s = run, size, wait_s
        self._changed = threading.Condition()
        self._items: list[Item] = []
        self._results: Future[list[Result]] = Future()

    def call(self, item: Item) -> Result:
        with self._changed:
            items, results, place = self._items, self._results, len(self._items)
            items.append(item)
            if len(items) == self._size or (
                place == 0 and not self._changed.wait_for(lambda: self._items is not items, self._wait_s)
            ):
                self._items, self._results = [], Future()
                self._changed.notify_all()
        if place == 0:
            try:
                results.set_result(self._run(items))
            except BaseException as error:
                results.set_exception(error)
        return results.result()[place]
