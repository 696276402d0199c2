"""Several models, one after another."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from hermsim_core.checks import InputError
from hermsim_core.gaussian.noise import Noise
from hermsim_core.grid import Grid
from hermsim_core.models.base import CheckingModel, Model, Outcome, failed_rows
from hermsim_core.models.contaminated import Contaminated
from hermsim_core.models.filtered import Filtered
from hermsim_core.models.ornstein_uhlenbeck import OrnsteinUhlenbeck
from hermsim_core.models.sde import SDE
from hermsim_core.models.transform import Transform, choose_model
from hermsim_core.processes import Process
from hermsim_core.support.arrays import Floats
from hermsim_core.support.values import settle

# It follows the streams in `functions.calls`, and seeds the noise of the later models of a chain.
_CHAIN_STREAM = 16
# These change the increments of a path, and leave its start where it is.
_KEEP_THE_START = (Contaminated, Filtered)


@dataclass(frozen=True, init=False, repr=False)
class Chain(CheckingModel):
    """Models that are applied in turn, each to the path that the one before it gives.

    A function gets that path with its starting value. `Filtered` and `Contaminated` change its
    increments and keep its start. Any other model is driven by its increments.

    Parameters
    ----------
    *models : Model or callable or str
        Whatever `simulate` takes as a `model`. Each has randomness of its own.

    Examples
    --------
    >>> model = hs.Chain(hs.OrnsteinUhlenbeck(rate=2.0, start=1.0), np.exp)
    >>> volatility = hs.simulate(hs.Hermite(2, 0.7), model=model, rng=1)
    >>> round(float(volatility[0]), 3)
    2.718
    """

    models: tuple[Model, ...]

    name: ClassVar[str] = "chain"

    def __init__(self, *models: Any) -> None:
        links: list[Model] = []
        for given in models:
            model = choose_model(given)
            if model is None:
                raise InputError("A chain has None in place of a model. Leave it out.")
            links.extend(model.models if isinstance(model, Chain) else [model])
        if not links:
            raise InputError(
                "A chain needs models. Give some, as in Chain(OrnsteinUhlenbeck(rate=2), np.exp)."
            )
        seconds_a_step = sum(link.seconds_a_step for link in links)
        settle(self, models=tuple(links), seconds_a_step=seconds_a_step)

    def __repr__(self) -> str:
        return f"Chain({', '.join(map(repr, self.models))})"

    def check(self) -> None:
        for model in self.models:
            model.check()

    def _grids(self, process: Process, grid: Grid) -> list[Grid]:
        """The grid of the process, and then the grid of each model's paths."""
        grids = [grid]
        for place in reversed(range(len(self.models))):
            model = self.models[place]
            grids.insert(0, model.noise_grid(process, grids[0]))
            for earlier in self.models[:place]:
                _require_same_law(earlier, model, needed=grids[0], own=grids[1])
        return grids

    def noise_grid(self, process: Process, grid: Grid) -> Grid:
        return self._grids(process, grid)[0]

    def central_start(self) -> float | None:
        for model in reversed(self.models):
            if not isinstance(model, _KEEP_THE_START):
                return model.central_start()
        return 0.0

    def noise_scale(self, times: Floats, paths: Floats) -> Floats | None:
        first, *later = self.models
        # Only the first model's own paths would show a scale that varies with X.
        has_constant_scale = "diffusion" not in first.code
        keeps_the_scale = all(isinstance(model, Contaminated) for model in later)
        return first.noise_scale(times, paths) if has_constant_scale and keeps_the_scale else None

    def drive_and_check(
        self, increments: Floats, process: Process, grid: Grid, noise: Noise, out: Floats
    ) -> Outcome:
        first, *later = self.models
        first_grid, *later_grids = self._grids(process, grid)[1:]
        paths = np.empty((len(out), first_grid.steps + 1))
        outcome = first.drive_and_check(increments, process, first_grid, noise, paths)
        for place, (model, own_grid) in enumerate(zip(later, later_grids, strict=True)):
            # A model could turn NaN into numbers, so only the whole paths go on.
            is_whole = ~failed_rows(paths)
            given = paths[is_whole]
            paths = np.full((len(out), own_grid.steps + 1), np.nan)
            if len(given):
                seeds = np.random.SeedSequence(noise.key, spawn_key=(_CHAIN_STREAM, place))
                key = seeds.generate_state(2, np.uint64).astype(np.uint64)
                own_noise = Noise(key, noise.replicates[is_whole])
                paths[is_whole], new = _apply(model, given, process, own_grid, own_noise)
                outcome = outcome.joined(new)
        out[:] = paths
        return outcome


def _apply(
    model: Model, given: Floats, process: Process, grid: Grid, noise: Noise
) -> tuple[Floats, Outcome]:
    """The paths that a model makes of those of the model before it."""
    paths = np.empty((len(given), grid.steps + 1))
    if isinstance(model, Transform):
        return paths, Outcome(model.apply(given, process, grid, noise, paths))
    outcome = model.drive_and_check(np.diff(given), process, grid, noise, paths)
    if isinstance(model, _KEEP_THE_START):
        # A run-in comes before time 0, so the start is counted from the end.
        paths += given[:, -paths.shape[1], None]
    return paths, outcome


def _has_no_origin(model: Model) -> bool:
    """Whether the increments of a model's paths have the same law whenever it is started."""
    if isinstance(model, OrnsteinUhlenbeck):
        return model.start is None
    if isinstance(model, Contaminated):
        return model.trend == 0 and model.shift == 0
    return isinstance(model, Filtered)


def _require_same_law(earlier: Model, later: Model, needed: Grid, own: Grid) -> None:
    """Refuse a later model whose substeps or run-in would change what an earlier one does."""
    has_substeps = round(own.dt / needed.dt) > 1
    if has_substeps and not isinstance(earlier, OrnsteinUhlenbeck | SDE | Transform):
        raise InputError(
            f"{later!r} needs substeps, and {earlier!r} would then act on each of those and not on "
            f"each step. Give {later.name} substeps = 1, or change their order."
        )
    if needed.t_max > own.t_max and not _has_no_origin(earlier):
        raise InputError(
            f"{later!r} needs a run-in, and {earlier!r} would then start before time 0. Change "
            "their order, or use a model that needs no run-in."
        )
