"""Labels for points, kept apart by placing them afresh at every draw."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation, Text

from .lettering import ROW_LETTERS, write
from .palette import GUIDE, SMALL

_ANGLES = np.radians([0, 180, 90, 270, 45, 135, 315, 225, 20, 160, 340, 200, 70, 110, 290, 250])
_DIRECTIONS = np.tile(np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]), (8, 1))
# In points, from a marker to the nearest edge of its label.
_GAPS = np.repeat([4.5, 11, 18, 27, 38, 52, 70, 95], len(_ANGLES))
_PADDING = np.array([2.0, 1.0])


def call_out(ax: Axes, names: Sequence[object], anchors: np.ndarray, cloud: np.ndarray) -> None:
    """Name the `anchors`, the most important first, hiding as little of the `cloud` as can be."""
    labels = []
    for name, (x, y) in zip(names, anchors, strict=True):
        label = ax.annotate(
            "",
            (x, y),
            xytext=(0, 0),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=SMALL,
            zorder=6,
            gid="row label",
            in_layout=False,
            arrowprops={"arrowstyle": "-", "color": GUIDE, "lw": 0.5, "shrinkA": 0, "shrinkB": 3},
            # A box of no colour, so that the leader line ends close to the letters.
            bbox={"pad": 0.5, "facecolor": "none", "edgecolor": "none"},
            path_effects=[withStroke(linewidth=2, foreground=ax.get_facecolor())],
        )
        write(label, name, ROW_LETTERS)
        labels.append(label)
    if labels:
        ax.add_artist(_Arranger(labels, cloud[:: 1 + len(cloud) // 2000]))


class _Arranger(Artist):
    """Draws nothing, but moves the labels just before they are drawn.

    Only then are the layout, the limits and the resolution final. A label with no free
    place is hidden.
    """

    def __init__(self, labels: list[Annotation], cloud: np.ndarray) -> None:
        super().__init__()
        self._labels = labels
        self._cloud = cloud
        self.set(zorder=5.5, in_layout=False)

    def draw(self, renderer: Any) -> None:
        ax = self.axes
        assert isinstance(ax, Axes)
        pixels = ax.figure.dpi / 72
        frame = np.divide(ax.bbox.extents, pixels)
        anchors = ax.transData.transform([label.xy for label in self._labels]) / pixels
        cloud = ax.transData.transform(self._cloud) / pixels
        fixed = [ax.get_legend(), *(text for text in ax.texts if text not in self._labels)]
        taken = [
            np.divide(item.get_window_extent(renderer).extents, pixels) for item in fixed if item
        ]
        leaders = np.empty((0, 2))
        for label, anchor in zip(self._labels, anchors, strict=True):
            label.set_visible(True)
            half = np.divide(Text.get_window_extent(label, renderer).size, 2 * pixels) + _PADDING
            reach = 1 / np.max(np.abs(_DIRECTIONS), axis=1, keepdims=True)
            edges = anchor + _DIRECTIONS * _GAPS[:, None]
            centers = edges + _DIRECTIONS * reach * half
            boxes = np.hstack([centers - half, centers + half])
            free = np.all((boxes[:, :2] >= frame[:2]) & (boxes[:, 2:] <= frame[2:]), axis=1)
            paths = np.linspace(anchor, centers, 16, axis=1)
            cost = _GAPS + 12 * np.log1p(_covered(boxes, cloud, 2))
            cost += 60 * _covered(boxes, anchors, 3) + 40 * (_covered(boxes, leaders, 0) > 0)
            for box in taken:
                free &= np.any((boxes[:, :2] >= box[2:]) | (boxes[:, 2:] <= box[:2]), axis=1)
                cost += 40 * np.all((paths > box[:2]) & (paths < box[2:]), axis=2).any(axis=1)
            if not free.any():
                label.set_visible(False)
                continue
            best = np.argmin(np.where(free, cost, np.inf))
            label.set_position(tuple(centers[best] - anchor))
            taken.append(boxes[best])
            leaders = np.vstack([leaders, paths[best]])


def _covered(boxes: np.ndarray, points: np.ndarray, margin: float) -> np.ndarray:
    """How many of the points lie within `margin` of each box."""
    left, bottom, right, top = boxes.T[:, :, None]
    x, y = points.T
    within = (x > left - margin) & (x < right + margin) & (y > bottom - margin) & (y < top + margin)
    return within.sum(axis=1)
