"""What a drawn figure shows: its pixels, its dots, and whether its text can be read."""

import itertools

import cartopy.crs as ccrs
import numpy as np
from matplotlib.text import Text


def pixels(ax):
    ax.figure.canvas.draw()
    return np.asarray(ax.figure.canvas.buffer_rgba())[..., :3].astype(int)


def holes(ax):
    """How many pixels of the map no cell covers."""
    ax.set_facecolor("lime")
    image = pixels(ax)
    return int(((image[..., 1] > 200) & (image[..., 0] < 60) & (image[..., 2] < 60)).sum())


def colours_at(ax, lon, lat):
    """The RGB, from 0 to 255, that the map shows at each place."""
    image = pixels(ax)
    places = ax.projection.transform_points(ccrs.PlateCarree(), np.ravel(lon), np.ravel(lat))
    x, y = ax.transData.transform(places[:, :2]).T
    return image[(len(image) - y).astype(int), x.astype(int)]


def layer(ax, name):
    (found,) = (c for c in ax.collections if c.get_label() == f"_{name}")
    return found


def dots(ax):
    """The longitudes, from 0 to 360, and the latitudes of the stippling."""
    x, y = np.asarray(layer(ax, "stipple").get_offsets()).T
    if hasattr(ax, "projection"):
        x, y, _ = ccrs.PlateCarree().transform_points(ax.projection, x, y).T
    return np.round(x, 2) % 360, np.round(y, 2)


def flaws(figure):
    """Each text that is cut off, tiny, or on top of another text or of another panel."""
    drawn, draw = {}, Text.draw

    def record(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            drawn[text] = text.get_window_extent(renderer).padded(-0.5)

    figure.draw_without_rendering()
    Text.draw = record
    try:
        figure.set_layout_engine("none")
        figure.canvas.draw()
    finally:
        Text.draw = draw
    found = []
    panels = [child for ax in figure.axes for child in (ax, *ax.child_axes)]
    for text, box in drawn.items():
        if not (figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max)):
            found.append(f"cut off: {text.get_text()!r}")
        if text.get_fontsize() < 7:
            found.append(f"tiny: {text.get_text()!r}")
        for ax in panels:
            if box.overlaps(ax.bbox) and text not in ax.findobj(Text):
                found.append(f"on another panel: {text.get_text()!r}")
    for (first, a), (second, b) in itertools.combinations(drawn.items(), 2):
        if a.overlaps(b) and a.bounds != b.bounds:
            found.append(f"{first.get_text()!r} overlaps {second.get_text()!r}")
    return found
