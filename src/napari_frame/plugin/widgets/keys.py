"""Temporary key bindings, which a part of a dock makes and later releases."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any


class Keys:
    """Key bindings on viewers and layers. A key that is already bound there is left alone."""

    def __init__(self) -> None:
        self._bound: list[tuple[Any, str]] = []

    def bind(self, owner: Any, key: str, action: Callable[[], Iterator[None] | None]) -> None:
        """Bind a key of a viewer or a layer to an action.

        If the action is a generator, it runs up to its `yield` when the key is pressed, and the
        rest runs when the key is released.
        """

        def on_key(_: Any) -> Iterator[None]:
            yield from action() or ()

        with suppress(ValueError):
            owner.bind_key(key, on_key)
            self._bound.append((owner, key))

    def release(self) -> None:
        """Remove all bindings that this object has made."""
        while self._bound:
            owner, key = self._bound.pop()
            owner.bind_key(key, None, overwrite=True)
