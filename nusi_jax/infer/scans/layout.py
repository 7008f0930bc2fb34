"""Which arrays a scan's file holds, and the check that a stored file has just those."""

import numpy as np

from ..runtime.resume import Check
from .points import Points
from .quantities import Task
from .store import Store, Variable


def contents(
    task: Task, points: Points
) -> tuple[dict[str, Variable], dict[str, tuple[str, np.ndarray]]]:
    """The variables of each point, and the coordinates with their dimensions."""
    listed = [name for name in points.names if name not in points.axes]
    variables = task.variables() | dict.fromkeys(listed, Variable(np.float64, {}))
    coordinates = {name: (name, values) for name, values in points.axes.items()}
    coordinates |= {name: ("point", texts) for name, texts in points.labels.items()}
    for name, (low, high) in task.bins().items():
        coordinates[f"{name}_low"] = (f"{name}_bin", low)
        coordinates[f"{name}_high"] = (f"{name}_bin", high)
    if task.quantity == "spectrum":
        coordinates["flavor"] = ("flavor", np.array(task.flavors(), object))
    return variables, coordinates


def check_layout(check: Check, store: Store, task: Task, points: Points) -> None:
    """All of this is read from the arrays themselves, so it needs no description."""
    variables, coordinates = contents(task, points)
    grid = tuple(points.dimensions.values())
    shapes = {name: (*grid, *v.dimensions.values()) for name, v in variables.items()}
    shapes |= {name: values.shape for name, (_, values) in coordinates.items()}
    single = any(store.layout[k][1] == np.float32 for k in variables.keys() & store.layout.keys())
    pairs = {
        "quantity": (store.attributes.get("quantity"), task.quantity),
        "the order of axes": (list(store.dimensions), list(points.dimensions)),
        "the number of points": (list(store.dimensions.values()), grid),
        "the list of variables": (sorted(store.shapes), sorted(shapes)),
        "float32": (single, bool(task.float32)),
        "shapes": ({name: list(shape) for name, shape in store.shapes.items()}, shapes),
    }
    for key, (stored, now) in pairs.items():  # one at a time: each would upset those after it
        check.settings({key: stored}, {key: now})
    for name, (_, values) in coordinates.items():
        if values.dtype != object:
            check.coordinates(name, store.read(name, 0, values.size), values)
