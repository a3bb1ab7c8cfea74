"""Running a dask graph now, or returning it as a lazy array."""

import itertools
import uuid
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from napari_frame.arrays import boxes
from napari_frame.arrays.canvas import cropped
from napari_frame.arrays.picture import is_lazy
from napari_frame.compute import cores
from napari_frame.hints import AnyArray, Array, Box, Mask


@dataclass(frozen=True, eq=False)
class Update:
    """New values, (channels, *box), for the pixels of a box where `where` is true."""

    box: Box
    values: Array
    where: Mask

    def paste(self, planes: Array, box: Box) -> None:
        """Write the new values into `planes`, which hold the given `box` of the same image."""
        shared = boxes.overlap(self.box, box)
        source, target = boxes.within(shared, self.box), boxes.within(shared, box)
        np.copyto(cropped(planes, target), cropped(self.values, source), where=self.where[source])


class Graph:
    """A dask graph under construction. A task is a function and the keys of its inputs."""

    def __init__(self, purpose: str) -> None:
        self._name = f"{purpose}-{uuid.uuid4().hex}"
        self._tasks: dict[Hashable, Any] = {}
        self._sources: dict[str, AnyArray] = {}

    def add(self, function: Any, *inputs: Hashable | list[Hashable]) -> Hashable:
        """Add a task, and return its key.

        Each key among the `inputs` reaches the function as that task's value. A list of keys
        arrives as a list of values, and None as None.
        """
        key = (f"step-{self._name}", len(self._tasks))
        self._tasks[key] = (function, *inputs)
        return key

    def constant(self, value: Any) -> Hashable:
        """Return the key of a value that is held once, however many tasks use it."""
        return self.add(partial(_same, value))

    def read(self, array: AnyArray, box: Box, copy: bool = False) -> Hashable:
        """Return the key of a box of an array, read from only the chunks that hold it.

        With `copy`, the box of an array in memory is copied now, so later edits do not affect it.
        """
        if not is_lazy(array):
            return self.constant(array[box].copy() if copy else array[box])
        self._sources[array.name] = array
        chunks = _chunks_in(array, box)
        join = partial(_join, box, [chunk_box for _, chunk_box in chunks])
        return self.add(join, *((array.name, *index) for index, _ in chunks))

    def compute(self, keys: Sequence[Hashable]) -> list[Any]:
        """Return the keys' values. If a task fails, running tasks finish before this raises."""
        import dask.local
        import dask.threaded

        graph = dict(self._layers()) if self._sources else self._tasks
        if len(keys) == 1:
            return list(dask.local.get_sync(graph, list(keys)))
        with ThreadPoolExecutor(cores()) as pool:
            return list(dask.threaded.get(graph, list(keys), pool=pool))

    def array(self, blocks: dict[tuple[int, ...], Hashable], chunks: Any, dtype: Any) -> AnyArray:
        """Return a lazy array whose blocks are the results of tasks."""
        import dask.array as da

        self._tasks.update({(self._name, *index): key for index, key in blocks.items()})
        meta = np.empty((0,) * len(chunks), dtype)
        return da.Array(self._layers(), self._name, chunks, meta=meta)

    def updated(self, planes: AnyArray, updates: Iterable[tuple[Box, Hashable]]) -> AnyArray:
        """Return lazy planes with `Update` results pasted in. All other chunks pass through."""
        self._sources[planes.name] = planes
        touched = defaultdict(list)
        places = {}
        for box, key in updates:
            for index, chunk_box in _chunks_in(planes, (slice(0, len(planes)), *box)):
                touched[index].append(key)
                places[index] = chunk_box
        blocks: dict[tuple[int, ...], Hashable] = {
            index: (planes.name, *index) for index in np.ndindex(planes.numblocks)
        }
        for index, keys in touched.items():
            blocks[index] = self.add(partial(_paste, places[index]), blocks[index], *keys)
        return self.array(blocks, planes.chunks, planes.dtype)

    def _layers(self) -> Any:
        from dask.highlevelgraph import HighLevelGraph

        return HighLevelGraph.from_collections(
            self._name, self._tasks, list(self._sources.values())
        )


def _chunks_in(array: AnyArray, box: Box) -> list[tuple[tuple[int, ...], Box]]:
    """Return the index and the box of each chunk that a box touches."""
    axes = []
    for lengths, span in zip(array.chunks, box, strict=True):
        ends = np.cumsum([0, *lengths]).tolist()
        first, last = np.searchsorted(ends, [span.start, span.stop - 1], "right").tolist()
        axes.append([(i, slice(ends[i], ends[i + 1])) for i in range(first - 1, last)])
    return [tuple(zip(*chunk, strict=True)) for chunk in itertools.product(*axes)]


def _same(value: Any) -> Any:
    return value


def _join(box: Box, places: Sequence[Box], *chunks: Array) -> Array:
    joined = np.empty(boxes.extent(box), chunks[0].dtype)
    for place, chunk in zip(places, chunks, strict=True):
        shared = boxes.overlap(box, place)
        joined[boxes.within(shared, box)] = chunk[boxes.within(shared, place)]
    return joined


def _paste(place: Box, chunk: Array, *updates: Update) -> Array:
    result = np.array(chunk)
    for update in updates:
        in_channels = Update(update.box, update.values[place[0]], update.where)
        in_channels.paste(result, place[1:])
    return result
