"""Keys that a part of a dock binds for a while."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any


class Keys:
    """Bindings on viewers and layers. A key that a user has bound there is left to them."""

    def __init__(self) -> None:
        self._bound: list[tuple[Any, str]] = []

    def bind(self, owner: Any, key: str, action: Callable[[], Iterator[None] | None]) -> None:
        """Bind a key to an action. A generator runs to its yield, and on when the key is let go."""

        def on_key(_: Any) -> Iterator[None]:
            yield from action() or ()

        with suppress(ValueError):
            owner.bind_key(key, on_key)
            self._bound.append((owner, key))

    def release(self) -> None:
        """Give all keys back."""
        while self._bound:
            owner, key = self._bound.pop()
            owner.bind_key(key, None, overwrite=True)
