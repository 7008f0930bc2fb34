"""Energy bins: as an analysis file states them, and as the columns of a table give them."""

import math
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ...errors import InputError
from ..fields import Energy, Strict, quantity
from .keys import span
from .table import Table

MAX_BINS = 1_000
# Edges within this share of a bin's width are one edge, rounded in two ways.
ROUNDING = 0.01


class BinRule(Strict):
    """Bins by their edges, or by `from` and two of `to`, `count` and `step`."""

    edges: list[Energy] | None = Field(None, description="Every edge. A bare list means this.")
    start: Energy | None = Field(None, alias="from", description="The lowest edge.")
    to: Energy | None = Field(None, description="The highest edge.")
    count: int | None = Field(None, ge=1, le=MAX_BINS, strict=True, description="How many bins.")
    step: str | None = Field(None, description='The width of a bin: "0.1 dex" or "2 MeV".')
    spacing: Literal["log", "linear"] | None = Field(
        None, description="Needed with `to` and `count`; the unit of a `step` implies it."
    )

    @model_validator(mode="after")
    def _valid(self) -> Self:
        self.array()
        return self

    def array(self) -> np.ndarray:
        """The edges in GeV."""
        rule = (self.start, self.to, self.count, self.step, self.spacing)
        if self.edges is not None and any(key is not None for key in rule):
            raise InputError("give a list of edges or a rule for them, not both.")
        with np.errstate(all="ignore"):
            edges = self._by_rule() if self.edges is None else np.array(self.edges)
        if not 2 <= edges.size <= MAX_BINS + 1:
            raise InputError(f"bins need 2 to {MAX_BINS + 1:,} edges, got {edges.size:,}.")
        if not (edges[0] >= 0 and edges[-1] < 1e20 and np.all(edges[1:] > edges[:-1])):
            raise InputError("the edges of bins must increase, and lie between 0 and 1e20 GeV.")
        return edges

    def _by_rule(self) -> np.ndarray:
        if self.start is None or [self.to, self.count, self.step].count(None) != 1:
            raise InputError("bins need `from`, and two of `to`, `count` and `step`.")
        spacing, step = self.spacing, 0.0
        if self.step is not None:
            dex = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*dex\s*", self.step)
            step = float(dex[1]) if dex else quantity(self.step, "energy")
            spacing = "log" if dex else "linear"
            if self.spacing not in (None, spacing) or step <= 0:
                raise InputError('step must be positive: like "0.1 dex" if log, "2 MeV" if linear.')
        if spacing is None:
            raise InputError('bins need spacing = "log" or "linear".')
        if (spacing == "log" and self.start <= 0) or (
            self.to is not None and self.to <= self.start
        ):
            raise InputError("bins need `from` below `to`, and above 0 for log spacing.")
        scale = math.log10 if spacing == "log" else float
        width = step * (self.count or 0) if self.to is None else scale(self.to) - scale(self.start)
        count = self.count or width / step
        if count > MAX_BINS + ROUNDING:
            raise InputError(f"that makes {count:,.0f} bins; the limit is {MAX_BINS:,}.")
        if abs(count - round(count)) > ROUNDING:
            raise InputError(
                f"{count:.4g} steps lie between `from` and `to`. Give `count` instead."
            )
        offsets = np.linspace(0, width, round(count) + 1)
        return self.start * 10**offsets if spacing == "log" else self.start + offsets


def _bare_list(value: Any) -> Any:
    return {"edges": value} if isinstance(value, list | tuple) else value


Bins = Annotated[BinRule, BeforeValidator(_bare_list)]


def join(table: Table, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The edges of sorted bins, one in each row, which must meet."""
    for row in np.flatnonzero(high <= low * (1 + 1e-9))[:1]:
        raise table.error(row, f"the bin {span(low[row], high[row])} must end above its start.")
    width = high - low
    apart = (low[1:] - high[:-1]) / np.minimum(width[1:], width[:-1])
    for row in np.flatnonzero(np.abs(apart) > ROUNDING)[:1]:
        fault = "overlaps" if apart[row] < 0 else "leaves a gap after"
        raise table.error(
            row + 1,
            f"the bin {span(low[row + 1], high[row + 1])} {fault} the bin "
            f"{span(low[row], high[row])} of {table.place} {table.lines[row]}. Bins must meet."
            + " If the rows are for several directions, declare their `bands`."
            * bool(low[row + 1] == low[row]),
        )
    return np.append(low, high[-1])


def around(centres: np.ndarray) -> np.ndarray | int:
    """The edges about centres evenly spaced in E or ln E; else the index of the one that is not."""
    if centres.size < 3 or np.any(np.diff(centres) <= 0):
        return int(np.argmin(np.append(np.inf, np.diff(centres))))
    fits = []
    for is_log in (False, True) if centres[0] > 0 else (False,):
        x = np.log(centres) if is_log else centres
        step = (x[-1] - x[0]) / (x.size - 1)
        miss = np.abs(x - np.linspace(x[0], x[-1], x.size)).max() / step
        odd = int(np.argmax(np.abs(np.diff(x) - np.median(np.diff(x))))) + 1
        ends = x[0] + step * (np.arange(x.size + 1) - 0.5)
        fits.append((miss, odd, np.exp(ends) if is_log else ends.clip(0)))
    miss, odd, edges = min(fits, key=lambda fit: fit[0])
    return edges if miss < 0.1 else odd


def snap(edges: np.ndarray, onto: np.ndarray) -> np.ndarray:
    """`edges`, with those that differ from one of `onto` only by rounding moved onto it."""

    def slack(x: np.ndarray) -> np.ndarray:
        width = np.diff(x)
        return ROUNDING * np.minimum(np.append(width, np.inf), np.append(np.inf, width))

    nearest = np.abs(edges[:, None] - onto).argmin(axis=1)
    close = np.abs(edges - onto[nearest]) <= np.minimum(slack(edges), slack(onto)[nearest])
    return np.where(close, onto[nearest], edges)


def cover(path: Path, edges: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """A table's edges, snapped onto the observed ones, all of which they must span."""
    edges = snap(edges, observed)
    require_cover(path, edges, observed)
    return edges


def require_cover(path: Path, edges: np.ndarray, observed: np.ndarray) -> None:
    if edges[0] > observed[0] or edges[-1] < observed[-1]:
        raise InputError(
            f"{path}: the table covers {span(edges[0], edges[-1])}, but the observed bins run "
            f"from {span(observed[0], observed[-1])}. Nothing is extrapolated: check "
            "energy_unit, narrow the bins or extend the table."
        )
