"""The working copy of an image: the layers in which all its repairs gather, and their history."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from napari.layers import Layer

from napari_frame.errors import InputError
from napari_frame.hints import AnyArray
from napari_frame.plugin.layers import geometry, pixels, results
from napari_frame.plugin.layers.pixels import Pixels
from napari_frame.plugin.layers.records import KEY, metadata_for, record_in
from napari_frame.plugin.layers.source import Source
from napari_frame.plugin.recipe import Call, Recipe
from .repairs import Channel, Repair


@dataclass(frozen=True, eq=False)
class _State:
    """One step of the history: its repairs, and each layer's record, where saving is noted."""

    repairs: tuple[Repair, ...]
    records: dict[Layer, dict[str, Any]] = field(default_factory=dict)


class WorkingCopy:
    """A copy of each layer of a source, which is added to the viewer when it is first shown.

    The copies lie on top of all layers, unless they `stand_in` for their originals. In that case
    each copy lies just above its original and is blended like it, and the original is hidden.

    Attributes
    ----------
    copies
        The copy of each original that has been shown.
    """

    def __init__(self, source: Source, stand_in: bool, facts: dict[str, Any] | None = None) -> None:
        self.viewer, self._stand_in = source.viewer, stand_in
        self._facts = source.facts | (facts or {})
        self._channels: dict[Layer, Channel] = {}
        self._lineages: dict[Layer, dict[str, Any]] = {}
        self._first_looks: dict[Layer, dict[str, Any]] = {}
        self._prepared_levels: dict[Layer, list[AnyArray]] = {}
        self._states, self._position = [_State(())], 0
        self.copies: dict[Layer, Layer] = {}
        self.include(source)

    @property
    def originals(self) -> list[Layer]:
        """The layers that are copied."""
        return list(self._channels)

    @property
    def repairs(self) -> tuple[Repair, ...]:
        """The repairs that have not been undone, oldest first."""
        return self._states[self._position].repairs

    @property
    def is_current(self) -> bool:
        """Whether the copy can still be used.

        Every original must still be in the viewer, with the same array as its data. If copies have
        been made, at least one of them must be in the viewer too.
        """
        layers = self.viewer.layers
        intact = all(
            channel.layer in layers and channel.layer.data is channel.data
            for channel in self._channels.values()
        )
        return intact and (not self.copies or any(copy in layers for copy in self.copies.values()))

    def include(self, source: Source) -> None:
        """Add those layers of a source that are not yet among the originals."""
        for layer, lineage in zip(source.layers, source.lineages, strict=True):
            if layer not in self._channels:
                self._channels[layer], self._lineages[layer] = Channel(layer), lineage
                self._first_looks[layer] = _look(layer)

    def prepare(self) -> None:
        """Copy the pixels of the layers that are still to be shown. Any thread may do this."""
        for layer, channel in list(self._channels.items()):
            if layer not in self.copies and layer not in self._prepared_levels:
                self._prepared_levels.setdefault(layer, channel.levels(()))

    def commit(self, repairs: tuple[Repair, ...]) -> None:
        """Add a step to the history, in place of any that were undone, and show it."""
        self._states[self._position + 1 :] = [_State(repairs)]
        self.go(1)
        for layer, copy in self.copies.items():
            self._channels[layer].fit_contrast(copy, repairs[-1])

    def can_go(self, steps: int) -> bool:
        """Return whether the history has a state `steps` ahead, or behind if negative."""
        return 0 <= self._position + steps < len(self._states)

    def go(self, steps: int) -> bool:
        """Undo (negative `steps`) or redo, show the result, and return whether it could."""
        if not self.can_go(steps):
            return False
        before, self._position = self.repairs, self._position + steps
        self.prepare()
        for layer, channel in self._channels.items():
            if layer not in self.copies:
                self.copies[layer] = self._new_copy(layer)
                channel.show(self.copies[layer], (), self.repairs)
            elif any(layer in repair.fills for repair in {*before} ^ {*self.repairs}):
                channel.show(self.copies[layer], before, self.repairs)
        for layer, copy in self.copies.items():
            copy.metadata[KEY] = self._record(layer)
        absent = [layer for layer, copy in self.copies.items() if copy not in self.viewer.layers]
        for layer in absent:
            self._add(layer, self.copies[layer])
        if absent:
            self.viewer.layers.selection = set(self.copies.values())  # napari saves the selection.
        return True

    def invented(self) -> Pixels:
        """Return the pixels that are invented in any channel, by these repairs or earlier ones."""
        earlier = [lineage["invented_before"] for lineage in self._lineages.values()]
        return pixels.union(
            [*earlier, *(repair.pixels for repair in self.repairs)], earlier[0].shape
        )

    def recipe(self) -> Recipe:
        """Return the script that makes the repairs again."""
        steps: list[Call | str] = []
        view: list[str] = []
        for repair in self.repairs:
            source = repair.filler.source
            if source.view_lines != view:
                steps += source.view_lines
            view, scope = source.view_lines, source.scope
            arguments = {
                "mask": repair.pixels,
                "seed": repair.seed,
                "channels": None if source.layers == self.originals else source.layers,
                "scope": None if scope == "slices" else scope,
                **repair.filler.arguments,
                "avoid": repair.avoid or None,
                "nearby": None if repair.nearby else False,
            }
            steps.append(Call("work.heal", arguments))
        has_channels = len(self.originals) > 1
        image = self.originals if has_channels else self.originals[0]
        steps.append("result = work.layers" if has_channels else "result = work.layer")
        return Recipe("retouch", {"image": image}, name="work", steps=steps)

    def _new_copy(self, layer: Layer) -> Layer:
        # The copy takes the original's present position and colours. If the original's data has
        # been replaced meanwhile, the copy takes those that the original had at first.
        is_intact = layer.data is self._channels[layer].data
        look = _look(layer) if is_intact else self._first_looks[layer]
        if self._stand_in:
            look |= {"blending": layer.blending, "opacity": layer.opacity}
        elif self.copies:
            look |= {"blending": "additive"}
        levels = self._prepared_levels.pop(layer)
        return results.channel_layers([levels], [look])[0]

    def _add(self, layer: Layer, copy: Layer) -> None:
        layers = self.viewer.layers
        if self._stand_in and layer in layers:
            layers.insert(layers.index(layer) + 1, copy)
            # The copy of a channel that the user has hidden is hidden too, unless no other channel
            # is visible.
            another_is_visible = any(
                self.copies.get(original, original).visible
                for original in self.originals
                if original is not layer
            )
            copy.visible, layer.visible = layer.visible or not another_is_visible, False
        else:
            layers.append(copy)

    def _record(self, layer: Layer) -> dict[str, Any]:
        """Return the record for the metadata of a layer's copy, at this step of the history."""
        state, lineage = self._states[self._position], self._lineages[layer]
        if layer not in state.records:
            repairs = [repair for repair in state.repairs if layer in repair.fills]
            repair_records = tuple(
                {"pixels": repair.pixels, "axes": repair.filler.source.axes, **repair.facts}
                for repair in repairs
            )
            filled = pixels.union(
                (repair.pixels for repair in repairs), lineage["invented_before"].shape
            )
            facts = self._facts | lineage | (repairs[-1].filler.facts if repairs else {})
            facts |= {"repairs": repair_records, "mask_pixels": filled}
            state.records[layer] = record_in(metadata_for("retouch", **facts))
        return state.records[layer]


def _look(layer: Layer) -> dict[str, Any]:
    """Return the name, colours and position for a layer's copy."""
    return {"name": f"{layer.name} healed"} | results.appearance(layer) | geometry.placement(layer)


#: The working copies of the docks. They outlive a dock, so that another dock can continue them.
_DOCK_WORKING_COPIES: list[WorkingCopy] = []


def _working_copies() -> list[WorkingCopy]:
    """Return the docks' working copies, forgetting those whose layers are gone or changed."""
    _DOCK_WORKING_COPIES[:] = [work for work in _DOCK_WORKING_COPIES if work.is_current]
    return list(_DOCK_WORKING_COPIES)


def is_working_copy(layer: Layer) -> bool:
    """Return whether a layer belongs to one of the docks' working copies."""
    return any(layer in work.copies.values() for work in _working_copies())


def working_copies_of(layers: Sequence[Layer]) -> list[WorkingCopy]:
    """Return the docks' working copies of any of some layers."""
    return [work for work in _working_copies() if {*work.originals} & {*layers}]


def working_copy_for(source: Source) -> WorkingCopy:
    """Return the docks' working copy of all of a source's layers, which may be a new one."""
    matching = working_copies_of(source.layers)
    if len(matching) > 1:
        raise InputError(
            "These channels have been repaired apart, and have a working copy each. Untick all but "
            "one, or delete a working copy."
        )
    if not matching:
        _DOCK_WORKING_COPIES.append(WorkingCopy(source, stand_in=True))
        return _DOCK_WORKING_COPIES[-1]
    matching[0].include(source)
    return matching[0]
