"""Place a legend where it covers no data, by measuring what Matplotlib has drawn."""

import textwrap
from collections.abc import Callable
from functools import partial
from typing import Any

from matplotlib.transforms import ScaledTranslation

_SIZE = 7  # points
_STYLE = {
    "fontsize": _SIZE,
    "title_fontsize": _SIZE,
    "frameon": False,
    "handlelength": 2.4,
    "columnspacing": 0.8,
    "handletextpad": 0.4,
    "labelspacing": 0.3,
    "borderpad": 0.2,
}
_LINE_WIDTH = 58  # characters in a line
_MOST_COLUMNS = 3
_CLEARANCE = 2 / 72  # inches around the legend, for markers


def add_legend(ax: Any, handles: list[Any], title: str | None, is_new_figure: bool) -> None:
    """Add a legend under a figure that we made, or else to the user's axes.

    On those it takes an empty spot if there is one, and otherwise goes under them.
    """
    figure = ax.get_figure(root=True)
    labels = [textwrap.fill(handle.get_label(), _LINE_WIDTH) for handle in handles]
    parent = figure if is_new_figure else ax
    make = partial(parent.legend, handles, labels, title=title, **_STYLE)
    if is_new_figure:
        legend = _widest(partial(make, loc="outside lower center"), figure.bbox.width)
        height = legend.get_window_extent().height / figure.dpi
        figure.set_figheight(figure.get_figheight() + height + 0.1)
        return
    room = ax.get_tightbbox()  # with any earlier legend, whose place the new one takes
    legend = make(loc="best")
    legend.set_in_layout(False)  # or a layout engine would squeeze the axes around a large one
    figure.draw_without_rendering()
    if not _is_clear(ax, legend.get_window_extent().padded(_CLEARANCE * figure.dpi)):
        _put_under(ax, make, room)


def _widest(make: Callable[..., Any], width: float) -> Any:
    """Make the legend with as many columns as fit in `width` pixels."""
    for columns in range(_MOST_COLUMNS, 1, -1):
        legend = make(ncols=columns)
        if legend.get_window_extent().width <= 0.98 * width:
            return legend
        legend.remove()
    return make()


def _is_clear(ax: Any, box: Any) -> bool:
    """Say whether the box lies within the axes, and touches no line, bar or point."""
    lines = [line.get_transform().transform_path(line.get_path()) for line in ax.lines]
    areas = [patch.get_window_extent() for patch in (*ax.patches, *ax.images, *ax.texts)]
    for group in ax.collections:
        lines += map(group.get_transform().transform_path, group.get_paths())
        if box.count_contains(group.get_offset_transform().transform(group.get_offsets())):
            return False
    is_inside = ax.bbox.count_contains(box.corners()) == 4
    crosses = any(line.intersects_bbox(box, filled=False) for line in lines if len(line))
    return bool(is_inside and not crosses and not box.count_overlaps(areas))


def _put_under(ax: Any, make: Callable[..., Any], room: Any) -> None:
    """Put the legend under the axes, within the box `room` that they took before.

    The axes give up as much as half of their height to it. For more than that the figure grows.
    """
    figure = ax.get_figure(root=True)
    labels = ax.xaxis.get_tightbbox()
    drop = max(ax.bbox.y0 - labels.y0, 0) if labels else 0  # pixels, as are all lengths here
    anchor = ax.transAxes + ScaledTranslation(0, -drop / figure.dpi, figure.dpi_scale_trans)
    centre = ax.bbox.intervalx.mean()
    left_edge = max(room.x0, 0)
    right_edge = max(room.x1, ax.bbox.x1 + drop / 2)
    width = 2 * min(centre - left_edge, right_edge - centre)
    under = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": anchor}
    box = _widest(partial(make, borderaxespad=0.2, **under), width).get_window_extent()
    missing_height = max(max(room.y0, 0) - box.y0, 0)
    if (growth := 2 * missing_height / ax.bbox.height) > 1:
        figure.set_figheight(figure.get_figheight() * growth)
    if figure.get_layout_engine() is None:  # a layout engine makes the room itself
        left, bottom, wide, high = ax.get_position().bounds
        cut = high * missing_height / ax.bbox.height
        ax.set_position((left, bottom + cut, wide, high - cut))
        ax.set_in_layout(True)  # which set_position switches off
    figure.draw_without_rendering()
    label = ax.yaxis.label  # which may now be longer than the axes
    if (excess := label.get_window_extent().height / ax.bbox.height) > 1:
        smallest = min(label.get_fontsize(), _SIZE)
        label.set_fontsize(max(label.get_fontsize() / excess, smallest))
