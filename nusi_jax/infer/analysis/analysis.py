"""A model with parameters, and the data that test it."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ...checks import is_traced, numbers, text
from ...detectors.dataset import Dataset
from ...detectors.response import Prediction
from ...errors import InputError, unknown
from ...physics.model import Model
from ...transport.fluxes import binned_flux
from ...transport.narrow.solver import Narrow
from ...transport.solver import Solver, require_solver
from ...transport.validity import Validity, validity
from .combination import refuse_overlaps, require_matching_source, with_nuisances
from .likelihood import draw_counts, log_likelihood
from .parameters import Arguments, Builder, Given, Values
from .priors import Prior, as_prior
from .reach import require_events
from .roles import MODAL, Role, find_roles
from .space import Space


@jax.tree_util.register_pytree_node_class
class Analysis:
    """Parameters, the model that they make, and data sets whose likelihoods are summed.

    Args:
        model: A function from a dictionary of parameters to a `Model`, or to a dictionary with
            one for each data set's name. It must be traceable.
        parameters: A number fixes a parameter, and a `Prior` or a NumPyro distribution frees it.
            Each nuisance of a detector, such as a background's norm, adds DATASET_NUISANCE,
            constrained by its uncertainty unless it is given here.
        datasets: The data.
        solver: `Narrow()` by default.

    Methods take `values` by name. Parameters that are left out have their nominal values.
    """

    # Whether one point does, however fast it is. A vmap then loses.
    _fills_cache: ClassVar[bool] = False

    def __init__(
        self,
        model: Builder,
        parameters: Mapping[str, Any],
        datasets: Sequence[Dataset],
        solver: Solver | None = None,
    ) -> None:
        if not callable(model):
            raise InputError("model must be a function from a dictionary of parameters to a Model.")
        if not isinstance(datasets, list | tuple) or not datasets:
            raise InputError("datasets must be a list of one or more Dataset objects.")
        if not all(isinstance(dataset, Dataset) for dataset in datasets):
            raise InputError("each of datasets must be a Dataset: Dataset(name, response, counts).")
        names = [dataset.name for dataset in datasets]
        if len(set(names)) < len(names):
            raise InputError(f"datasets need different names, got {names}.")
        self.model, self.datasets = model, tuple(datasets)
        self.solver = Narrow() if solver is None else solver
        require_solver(self.solver)
        given = {text("a parameter's name", k): as_prior(k, x) for k, x in parameters.items()}
        refuse_overlaps(datasets)
        given = with_nuisances(given, datasets)
        self._parameters: Given | Arguments = Given(tuple(given.items()))
        self._solvers: tuple[Solver, ...] = ()  # each data set's own, in `as_arguments`
        models = list(self.models().values())
        self._marches = any(map(self.solver.marches, models))
        for dataset, built in zip(datasets, models, strict=True):
            require_matching_source(dataset, built.source)
            self.solver.require_support(built)
        self._roles = tuple(find_roles(self.models, self.space, self.nominal).items())
        # The null hypothesis of a signal that only a cascade brings into range has no events.
        if not isinstance(model, _FreeStreaming):
            require_events(self.models, self.space, self.datasets)

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        leaves = (self.datasets, self.solver, self._parameters, self._solvers)
        return leaves, (self.model, self._roles, self._marches)

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], leaves: tuple[Any, ...]) -> "Analysis":
        new = object.__new__(cls)
        new.datasets, new.solver, new._parameters, new._solvers = leaves
        new.model, new._roles, new._marches = static
        return new

    def __repr__(self) -> str:
        names = [dataset.name for dataset in self.datasets]
        return f"Analysis(free={list(self.space.names)}, datasets={names}, solver={self.solver})"

    @property
    def parameters(self) -> dict[str, Prior | float]:
        assert isinstance(self._parameters, Given), "compiled code has `space` and `nominal`"
        return dict(self._parameters.items)

    @property
    def priors(self) -> dict[str, Prior]:
        """The free parameters, in the order of `log_density`'s vector."""
        return {name: p for name, p in self.parameters.items() if isinstance(p, Prior)}

    @property
    def nominal(self) -> dict[str, float]:
        return self._parameters.nominal

    @property
    def space(self) -> Space:
        return self._parameters.space

    @property
    def counts(self) -> dict[str, Array]:
        if missing := [dataset.name for dataset in self.datasets if dataset.counts is None]:
            raise InputError(f"data set {missing[0]!r} has no counts: use Analysis.mock.")
        return {d.name: d.counts for d in self.datasets if d.counts is not None}

    def free(self, *roles: Role) -> list[str]:
        """The free parameters that set a "mediator mass", a "coupling" or the "relics"."""
        return [name for name, role in self._roles if role in roles or not roles]

    def models(self, values: Values | None = None) -> dict[str, Model]:
        """The model that each data set sees."""
        built = self._parameters.build(self.model, self._checked(values))
        names = [dataset.name for dataset in self.datasets]
        models = built if isinstance(built, Mapping) else dict.fromkeys(names, built)
        for dataset in self.datasets:
            model = models.get(dataset.name)
            if not isinstance(model, Model):
                raise InputError(f"model must return a Model, or one for each of {names}.")
            if model.neutrinos.states < len(dataset.response.matrix):
                raise InputError(f"data set {dataset.name!r} sees more flavors than the model has.")
        return {name: models[name] for name in names}

    def expected(self, values: Values | None = None) -> dict[str, Array]:
        """Expected counts in each data set's bins, backgrounds included."""
        return {name: counts.total for name, counts in self.predictions(values).items()}

    def predictions(self, values: Values | None = None) -> dict[str, Prediction]:
        """The same in its parts."""
        values, signals = self.nominal | self._checked(values), self.signals(values)
        return {d.name: d.predict(signals[d.name], values) for d in self.datasets}

    def signals(self, values: Values | None = None) -> dict[str, Array]:
        """The source's counts, with each detector's nuisances nominal."""
        models, solvers = self.models(values), self._solvers or repeat(self.solver)
        return {
            d.name: d.response.signal(binned_flux(models[d.name], d.response.edges, solver))
            for d, solver in zip(self.datasets, solvers, strict=False)
        }

    def validity(self, values: Values | None = None) -> Validity:
        """The worst `validity` among the data sets, each in its own range of energies."""
        models, ends = self.models(values), np.array([0, -1])
        each = [
            validity(models[d.name], self.solver, d.response.edges[ends]) for d in self.datasets
        ]
        # Data sets may have other mediators, and so other cures.
        refused = tuple(dict.fromkeys(flag for one in each for flag in one.refused))
        each = [replace(one, refused=refused) for one in each]
        return jax.tree.map(lambda *leaves: jnp.max(jnp.stack(leaves)), *each)

    def log_likelihood(self, values: Values | None = None) -> Array:
        """The Poisson ln L of all data sets, without priors or the nuisances' constraints."""
        require_float64()
        return log_likelihood(self.counts, self.predictions(values))

    def from_scores(self, scores: ArrayLike) -> dict[str, Array]:
        """The free parameters at a vector whose prior is a standard normal in each entry."""
        space, vector = self.space, numbers("scores", scores)
        if vector.shape[-1:] != (space.size,):
            raise InputError(f"scores must end in one entry for each of {space.names}.")
        return space.named(space.from_scores(vector))

    def log_density(self, scores: ArrayLike) -> Array:
        """ln(prior × likelihood) at `scores`, for any sampler. Its integral is the evidence."""
        prior = jax.scipy.stats.norm.logpdf(jnp.asarray(scores)).sum()
        total = prior + self.log_likelihood(self.from_scores(scores))
        return jnp.where(jnp.isnan(total), -jnp.inf, total)

    def numpyro_model(self) -> dict[str, Array]:
        """The NumPyro model. It samples `scores`, and records and returns each free parameter."""
        import numpyro

        prior = numpyro.distributions.Normal().expand([self.space.size]).to_event(1)
        values = self.from_scores(numpyro.sample("scores", prior))
        for name, value in values.items():
            numpyro.deterministic(name, value)
        numpyro.factor("likelihood", self.log_likelihood(values))
        return values

    def replace(self, **parameters: Any) -> "Analysis":
        """A copy with these parameters fixed, freed or given new priors."""
        self._checked(parameters)
        return Analysis(self.model, self.parameters | parameters, self.datasets, self.solver)

    def without_interactions(self) -> "Analysis":
        """The null hypothesis: free streaming, without the parameters that then do nothing."""
        idle = self.free(*MODAL)
        parameters = self.parameters | {name: self.nominal[name] for name in idle}
        return Analysis(_FreeStreaming(self.model), parameters, self.datasets, self.solver)

    def with_counts(self, counts: Mapping[str, ArrayLike]) -> "Analysis":
        """A copy with other counts in the named data sets. It reuses all compiled code."""
        names = [dataset.name for dataset in self.datasets]
        if not isinstance(counts, Mapping):
            raise InputError(f"counts must be a dictionary by data set: {{{names[0]!r}: counts}}.")
        for name in counts.keys() - names:
            raise unknown("data set", name, names)
        new = copy.copy(self)
        new.datasets = tuple(
            Dataset(d.name, d.response, counts[d.name], shared=d.shared) if d.name in counts else d
            for d in self.datasets
        )
        return new

    def mock(self, truth: Values | None = None, seed: int | None = None) -> "Analysis":
        """A copy with the counts that `truth` expects (Asimov data), or with a `seed`, a toy."""
        if seed is None:
            return self.with_counts(self.expected(truth))
        rng, predicted = np.random.default_rng(seed), self.predictions(truth)
        return self.with_counts({name: draw_counts(rng, x) for name, x in predicted.items()})

    def _checked(self, values: Values | None) -> dict[str, Any]:
        names = self._parameters.names
        for name in (values or {}).keys() - set(names):
            raise unknown("parameter", name, names)
        return dict(values or {})


def plane(analysis: Analysis) -> tuple[str, str]:
    """The first free mediator mass and the first free coupling."""
    masses, couplings = analysis.free("mediator mass"), analysis.free("coupling")
    if not masses or not couplings:
        raise InputError("a mediator's mass and one of its couplings must be free: give priors.")
    return masses[0], couplings[0]


def as_arguments(tree: Any) -> Any:
    """With each `Analysis` in it as compiled code takes it: no number is part of the program."""

    def plain(node: Any) -> bool:
        return type(node) is Analysis

    def converted(old: Any) -> Any:
        if not (plain(old) and isinstance(old._parameters, Given)):
            return old
        new = copy.copy(old)
        new._parameters = old._parameters.arguments(old.model)
        edges = (np.asarray(d.response.edges) for d in old.datasets)
        new._solvers = tuple(map(old.solver.for_edges, edges))
        return new

    return jax.tree.map(converted, tree, is_leaf=plain)


@dataclass(frozen=True)
class _FreeStreaming:
    """Unlike a closure this compares equal to its twins, so their compiled code is shared."""

    model: Builder

    def __call__(self, values: Values) -> Model | Mapping[str, Model]:
        built = self.model(values)
        if isinstance(built, Mapping):
            return {name: model.without_interactions() for name, model in built.items()}
        return built.without_interactions()


def require_float64(analysis: Analysis | None = None) -> None:
    """Raise unless float64 is on, and was on when `analysis` was built."""
    leaves = jax.tree.leaves(analysis)
    single = not is_traced(leaves) and any(leaf.dtype == np.float32 for leaf in leaves)
    if single or jnp.result_type(float) != np.float64:
        raise InputError(
            'inference needs float64: call jax.config.update("jax_enable_x64", True) before '
            "building models and data sets, or set JAX_ENABLE_X64=1."
        )
