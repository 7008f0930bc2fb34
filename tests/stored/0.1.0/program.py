"""A user's program: every public name, and the flags that commands.toml lacks. It prints JSON."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import xarray as xr
from distributed import Client, LocalCluster

import nusi_jax as nusi
from nusi_jax import detectors, paper, units
from nusi_jax.units import MeV, PeV, TeV, eV, keV, year

FILE = Path(__file__).with_name("analysis.toml")
EDGES = np.geomspace(100 * TeV, PeV, 4)


class Thermal(nusi.Source):
    scale: float

    def spectrum(self, energy):
        return jnp.exp(-energy / self.scale)


class Steep(nusi.NormedSource):
    norm: float

    def spectrum(self, energy):
        return (energy / TeV) ** -3


def physics():
    names = "meV eV keV MeV GeV TeV PeV EeV cm m km Mpc s day year"
    yield "units", [getattr(units, name) for name in names.split()]
    three = nusi.Neutrinos.nufit("6.1", "normal", lightest=0.02 * eV, cold=[2], sin2_theta23=0.5)
    four = three.with_sterile(eV, theta14=0.1, theta24=0.1, theta34=0, delta14=0, delta34=0)
    yield "sterile", abs(four.mixing)
    mixing = nusi.mixing_matrix(theta12=0.6, theta13=0.15, theta23=0.8, delta_cp=1.0)
    neutrinos = nusi.Neutrinos(masses=np.array([0.02, 0.03, 0.06]) * eV, mixing=mixing, cold=[2])
    rates = [nusi.StarFormation.lower(), nusi.StarFormation.fiducial(), nusi.StarFormation.upper()]
    rates.append(nusi.StarFormation(rate=0.02, alpha=3, beta=0, gamma=-3, z1=1, z2=4, eta=-10))
    yield "star formation", [rate(1.5) for rate in rates]
    sources = [
        nusi.CutoffPowerLaw(norm=1e-18, index=2, cutoff=PeV, pivot=50 * TeV),
        nusi.BrokenPowerLaw(norm=1e-18, index=2, high_index=3, break_energy=PeV),
        nusi.TabulatedSource(energies=[TeV, 100 * PeV], values=[1, 1e-12], norm=1e-18),
        nusi.CustomSource(function=lambda e, k: e**-k, parameters={"k": 2.2}, norm=1e-18),
        Steep(norm=1e-18),
        Thermal(scale=PeV),
    ]
    yield "sources", [nusi.flux(nusi.Model(three, [], s), PeV) for s in sources]
    supernovae = nusi.Supernovae(temperature=6 * MeV, pinching=2.5, norm=1)
    yield "supernovae", nusi.flux(nusi.Model(three, [], supernovae), energies=[10 * MeV])
    model = nusi.Model(
        neutrinos=neutrinos,
        mediators=[nusi.Mediator(mass=8 * MeV, couplings=1e-3 * np.eye(3), basis="flavor")],
        source=nusi.PowerLaw(norm=1e-18, index=2.5, evolution=rates[1], flavor_ratio=(1, 2, 0)),
        cosmology=nusi.Cosmology(h0=70, omega_m=0.3, relic_density=56, max_redshift=4),
    )
    yield "resonances", model.resonance_energies
    yield "free", nusi.binned_flux(model.without_interactions(), edges=EDGES)
    yield "printed", nusi.binned_flux(model, EDGES, nusi.Narrow(as_printed=True, redshift_cells=32))
    wide = nusi.FullWidth(width="paper", energy_cells=64, redshift_nodes=8)
    yield "full width", nusi.binned_flux(model, EDGES, solver=wide)
    found = nusi.validity(model, solver=wide, energies=(TeV, PeV))
    yield "validity", [isinstance(found, nusi.Validity), found.ok, len(found.warnings())]
    limits = paper.single_bin_thresholds(
        lambda m, g: paper.model("supernovae", "tautau", m_phi=m, g=g), [keV], "superk_ideal"
    )
    yield "single bin", [*np.nan_to_num(limits.lower[0]), callable(paper.reproduce)]


def data():
    made = [detectors.hese(), detectors.superk(), detectors.superk_gd(livetime=year)]
    made += [detectors.hyperk(), detectors.superk_ideal(), detectors.icecube_ideal()]
    yield "detectors", [d.response.matrix.sum() for d in made]
    yield "cross section", detectors.ibd_cross_section(20 * MeV)
    background = nusi.Background(name="b", counts=[1, 2, 3], uncertainty=0.1)
    response = nusi.Response(EDGES, np.eye(3)[None], EDGES, [background], observable="E").scaled(2)
    dataset, flux = nusi.Dataset(name="d", response=response, counts=[4, 5, 6]), jnp.ones((1, 3))
    yield "response", [response.signal(flux), response.expected(flux, norms={"b": 2.0})]
    yield "poisson", nusi.poisson_log_likelihood(dataset.counts, expected=[3.0, 5.0, 9.0])


def inference(folder):
    loaded = nusi.load(FILE, overrides={"index": 2.6})
    priors = [nusi.Prior.uniform(1, 2), nusi.Prior.log_uniform(1, 4), nusi.Prior.normal(1, 0.1)]
    priors += [nusi.Prior.log_normal(2, 0.1), nusi.Prior.nufit("sin2_theta23")]
    yield "priors", [prior.nominal for prior in priors]
    a = nusi.Analysis(loaded.model, loaded.parameters, loaded.datasets, solver=loaded.solver)
    other = a.replace(index=numpyro.distributions.Uniform(2, 3)).with_counts(a.counts)
    yield "nominal", list(other.nominal.values())
    yield "models", [a.models(a.nominal)["mine"].mediators[0].mass, a.validity({}).ok]
    yield "expected", [a.expected({"norm": 1e-18})["mine"], a.mock({}, seed=1).counts["mine"]]
    scores = np.zeros(len(a.priors))
    density = numpyro.infer.util.log_density(a.numpyro_model, (), {}, {"scores": scores})[0]
    null = a.without_interactions().log_likelihood({})
    yield "density", [a.log_density(scores), density, a.log_likelihood(a.from_scores(scores)), null]
    try:
        a.replace(nothing=1)
    except nusi.InputError as error:
        yield "error", isinstance(error, ValueError)

    best = nusi.fit(a, starts=16, intervals=True, seed=0, progress=False)
    lower, upper, closed, connected = best.intervals["norm"]
    yield "fit", [isinstance(best, nusi.Fit), best.status == "converged", best.converged]
    yield "~fit", [best.deviance, best.values["norm"], lower, upper, *closed, connected]
    yield "fit's shapes", [len(best.profiles), len(best.errors), *best.covariance.shape]
    names = ("m_phi", "g_tautau")
    grid = nusi.profile(a.mock({"g_tautau": 0}), 3, 12, names=names, starts=3, progress=False)
    yield "profile", [isinstance(grid, nusi.Profile), grid.converged, grid.threshold(level=0.9)]
    yield "grid", [*grid.masses, *grid.couplings, *grid.status.ravel(), len(grid.values)]
    yield (
        "~q",
        [*(1 + grid.q.ravel()), 1 + grid.q_null, 1 + grid.best.deviance, grid.null.converged],
    )
    yield "~limit", np.nan_to_num(grid.limit(level=0.68))
    thrown = nusi.toys(grid, count=10, seed=0, progress=False)
    sizes = [thrown.q_null, thrown.null_thresholds, thrown.band_masses, thrown.band, thrown.curve]
    sizes += [thrown.thresholds, thrown.limit]
    yield "toys", [isinstance(thrown, nusi.Toys), thrown.p_value, thrown.failed, *map(len, sizes)]

    options = {"warmup": 100, "target_accept": 0.8, "max_tree_depth": 6, "progress": False}
    post = nusi.sample(
        a, method="smc", chains=2, draws=200, seed=0, checkpoint=folder / "state.npz", **options
    )
    limit = post.upper_limit(level=0.9, bins=2, names=names)
    yield "limit's columns", [limit[key] for key in ("mass_low", "mass_high", "prior_limit")]
    yield "posterior", [isinstance(post, nusi.Posterior), post.divergences, limit["draws"].sum()]
    shaped = [post.draws["norm"], post.expected["mine"], post.predicted["mine"], limit["limit"]]
    yield "posterior's shapes", [len(x) for x in (*shaped, post.to_datatree().children)]
    flags = [post.outside_validity["warm"], post.converged or bool(post.warnings())]
    yield "~posterior", [post.evidence.log_evidence, post.summary["norm"]["r_hat"], *flags]

    each = [nusi.Points.grid(index=[2, 3]), nusi.Points.table(index=[2.5])]
    for k, points in enumerate([*each, nusi.Points.sobol(count=2, priors=a.priors, seed=1)]):
        options = {"float32": False, "client": None, "progress": False, "attributes": {"by": "me"}}
        with nusi.scan(a, points, folder / f"{k}.nc", quantity="likelihood", **options) as result:
            yield f"scan {k}", [result[v].values for v in ("log_likelihood", "status", "valid")]


def flags(folder):
    def run(*words):
        line = [sys.executable, "-m", "nusi_jax", *map(str, words)]
        return subprocess.run(line, check=True, capture_output=True, text=True).stdout

    run("init", folder / "copy.toml", "--from", "hese")
    yield "flags", [run("--version").startswith("nusi-jax"), "sample" in run("-h")]
    names = "hese hese-full hese-all-couplings hese-powerlaw superk joint superk-forecast"
    bundled = [*names.split(), "icecube-forecast", folder / "copy.toml"]
    yield "bundled", [len(nusi.load(name).priors) for name in bundled]
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, **local) as cluster, Client(cluster):
        table = ("--table", FILE.with_name("points.csv"), "--set", "scan.units.m_phi=MeV")
        more = ("--float32", "--scheduler", cluster.scheduler_address, "--overwrite")
        run("scan", FILE, *table, *more, "-o", folder / "table")
    yield "~table", xr.load_dataset(folder / "table" / "scan.nc")["log_likelihood"]


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", 2)
    with tempfile.TemporaryDirectory() as scratch:
        rows = [*physics(), *data(), *inference(Path(scratch)), *flags(Path(scratch))]
    # A name that starts with ~ rests on a minimiser, a sampler or float32.
    print(json.dumps({name: np.asarray(x, float).ravel().tolist() for name, x in rows}))
