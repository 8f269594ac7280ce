"""Each kernel in C against its twin in NumPy: alone, and in whole tracks."""

import inspect
import os
import subprocess
import sys

import numpy as np
import pytest
from drives import SHARED
from helpers import needs_shared
from hypothesis import given, settings
from hypothesis import strategies as st

from gsf_localization.filter.kernels import by_numpy

compiled = pytest.importorskip(
    "gsf_localization.filter.kernels.compiled", reason="the C extension has not been compiled"
)
KERNELS = sorted(name for name in dir(compiled) if not name.startswith("_"))


class Draw:
    """Arguments of random sizes, which broadcast where they may, and lie in memory in any way."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.N, self.K, self.J, self.m = (
            int(self.random.integers(1, top)) for top in (6, 20, 5, 7)
        )
        self.n = int(self.random.choice([1, 3, 7, 8, 9, 17, 22, 41]))

    def maybe(self, value):
        return value if self.random.random() < 0.6 else None

    def stored(self, values):
        way = self.random.integers(4)
        if way == 0 and values.ndim:
            return np.asfortranarray(values)
        return values.repeat(2, -1)[..., ::2] if way == 1 and values.ndim else values

    def normal(self, *shape):
        return self.stored(self.random.normal(size=shape))

    def positive(self, *shape):
        return self.stored(np.asarray(self.random.uniform(0.1, 3.0, shape)))

    def shrunk(self, *shape, kept=0, has_all_axes=False):
        """A shape that broadcasts to this one, and has its last ``kept`` sizes."""
        free = len(shape) - kept
        sizes = [size if self.random.random() < 0.6 else 1 for size in shape[:free]]
        dropped = 0 if has_all_axes else self.random.integers(free + 1)
        return *sizes[dropped:], *shape[free:]

    def jacobians(self, rows, columns):
        values = self.normal(*self.shrunk(self.N, rows, columns, kept=2))
        return self.stored(values * (self.random.random(values.shape) < 0.5))

    def covariances(self, count, size):
        roots = self.random.normal(size=(count, size, size))
        return self.stored(roots @ roots.transpose(0, 2, 1) / size + 0.01 * np.eye(size))

    def moments(self):
        return self.normal(self.N, self.n), self.covariances(self.N, self.n)

    def noise(self, count):
        shapes = (self.shrunk(self.J, self.N, count, has_all_axes=True) for _ in range(3))
        return [self.positive(*shape) for shape in shapes]

    def states(self, count):
        return tuple(self.random.integers(self.n, size=count).tolist())

    def centre(self):
        return self.positive(self.N), self.normal(self.N, self.n), *self.states(1)

    def collapsed(self):
        groups = np.minimum(np.arange(self.N), self.random.integers(self.N, size=self.N))
        groups = np.where(groups[groups] == groups, groups, np.arange(self.N))
        weights, leaders = self.positive(self.N), self.random.permutation(np.unique(groups))
        shares = weights / np.bincount(groups, weights)[groups]
        return *self.moments(), shares, groups, leaders[: self.J], *self.states(1)

    def densities(self):
        spreads = self.positive(*self.shrunk(self.N, self.K))
        return self.normal(self.N, self.K), spreads, *self.noise(self.K), 1e-9

    def distances(self):
        return self.normal(self.N, self.m), self.normal(self.K, self.m)

    def faded(self):
        slots = self.random.integers(-self.n, self.n, self.K)
        return self.normal(self.N, self.n, 2), slots, self.J % 2, self.normal(self.N, self.K), 0.3

    def fitting_shares(self):
        weights, variances = (self.positive(*self.shrunk(self.N, self.K, kept=1)) for _ in "wv")
        groups = 1.0 * (self.random.random((self.K, self.J)) < 0.4)
        each = self.N, self.K
        return 3.0 * self.normal(*each), self.positive(*each), weights, variances, groups, 2.0

    def gaussian_posterior(self):
        count = self.K if self.J > 1 else 1
        variances = self.positive(*self.shrunk(self.N, count))
        return (
            *(*self.moments(), self.normal(self.N, count), self.jacobians(count, self.n)),
            variances if variances.ndim else float(variances),
            self.maybe(self.covariances(1, count)[0]),
            self.maybe(self.random.random(self.N) < 0.7),
        )

    def grouped(self):
        beliefs = self.random.choice([0, 2**55 + 1, 2**55], self.N)
        order = self.random.permutation(self.N)
        return *self.moments(), beliefs, order, self.states(3), self.states(2), self.J, 12.0

    def projected(self):
        design = self.maybe(self.normal(self.K, self.m))
        rows = self.K if design is None else self.m
        return self.covariances(self.N, self.n), self.jacobians(rows, self.n), design

    def mixture_posterior(self):
        covariances, jacobians, design = self.projected()
        view = by_numpy.projected(covariances, jacobians, design)
        return (
            *(self.normal(self.N, self.n), covariances, *view, design),
            *(2.0 * self.normal(self.N, self.K), *self.noise(self.K)),
            self.positive(*self.shrunk(self.N, self.K)) / 3.0,
            *(int(self.random.choice([1, 2, 4])), 1e-9),
        )

    def normalised_squares(self):
        return self.normal(self.N, self.K), self.covariances(self.N, self.K)

    def propagated(self):
        moving, rows = min(self.K, self.n), self.maybe(self.random.integers(self.J, size=self.N))
        covariances = self.covariances(self.N if rows is None else self.J, self.n)
        noise = self.covariances(self.N if self.m > 2 else 1, moving)
        return covariances, self.jacobians(moving, moving), noise if self.m > 1 else 0.5, rows

    def scaled(self):
        factors = self.normal(*self.shrunk(self.N, self.n, kept=1))
        return self.moments()[1], factors, self.positive(*self.shrunk(self.N, self.n))

    def shares_of(self):
        return (300.0 * self.normal(*((self.J, self.N, self.K) if self.m > 3 else (self.K,))),)

    def snooped(self):
        slips = self.normal(self.K) * (self.random.random(self.K) < 0.3)
        residuals, squares = slips + 0.02 * self.normal(self.K), np.array([0.0, 0.01, 0.25, 25.0])
        first = self.random.integers(4, size=self.K)
        return (
            1e-3 * self.covariances(1, self.K)[0],
            residuals,
            squares,
            -self.positive(4, self.K),
            first,
        )

    def spread_about(self):
        return 3.0 * self.normal(self.n), self.positive(self.N), *self.moments(), *self.states(1)


def as_tuple(results):
    return results if isinstance(results, tuple) else (results,)


def test_each_kernel_has_a_twin():
    functions = inspect.getmembers(by_numpy, inspect.isfunction)
    own = [name for name, one in functions if one.__module__ == by_numpy.__name__]
    assert [name for name in own if name[0] != "_"] == KERNELS


@pytest.mark.parametrize("name", KERNELS)
@settings(max_examples=60)
@given(seed=st.integers(0, 2**32))
def test_a_kernel_gives_what_its_twin_does_and_changes_no_argument(name, seed):
    arguments, again = (getattr(Draw(seed), name)() for _ in range(2))
    found, expected = (as_tuple(getattr(one, name)(*arguments)) for one in (compiled, by_numpy))
    for ours, theirs in zip(found, expected, strict=True):
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-7)
    assert all(map(np.array_equal, arguments, again))


@pytest.mark.parametrize("name", KERNELS)
def test_a_kernel_refuses_what_does_not_fit(name):
    kernel, arguments = getattr(compiled, name), getattr(Draw(3), name)()
    with pytest.raises(TypeError):
        kernel(*arguments[:-1])
    for at, one in enumerate(arguments):
        for wrong in (np.zeros((2, 2, 2, 2)), "text") if one is not None else ():
            with pytest.raises((ValueError, TypeError)):
                kernel(*arguments[:at], wrong, *arguments[at + 1 :])


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("normalised_squares", (np.ones((2, 3)), np.ones((2, 4, 4)))),
        ("normalised_squares", (np.ones((2, 3)), np.ones((1, 3, 3)))),
        ("scaled", (np.ones((2, 3, 3)), np.ones(4), 0.0)),
        ("propagated", (np.ones((2, 3, 3)), np.ones((4, 4)), 0.0, None)),
        ("propagated", (np.ones((2, 3, 3)), np.ones((3, 3)), 0.0, [0, 2])),
        ("faded", (np.ones((1, 2, 2)), [2], 0, np.ones((1, 1)), 0.5)),
        ("centre", (np.ones(2), np.ones((2, 3)), 3)),
    ],
)
def test_sizes_and_indices_are_checked(name, arguments):
    with pytest.raises(ValueError, match=r"shape|index|states"):
        getattr(compiled, name)(*arguments)


@pytest.mark.parametrize("kernels", [compiled, by_numpy])
@pytest.mark.parametrize("count", [1, 2])
def test_a_covariance_that_is_not_positive_is_numerical_trouble(kernels, count):
    moments, seen = (np.zeros((1, 2)), -np.eye(2)[None]), (np.ones((1, count)), np.eye(2)[:count])
    with pytest.raises(np.linalg.LinAlgError):
        kernels.gaussian_posterior(*moments, *seen, 0.5, None, None)


def test_no_kernel_keeps_an_argument_or_a_result():
    for name in KERNELS:
        arguments = getattr(Draw(5), name)()
        arrays = [one for one in arguments if isinstance(one, np.ndarray)]
        before = list(map(sys.getrefcount, arrays))
        results = list(as_tuple(getattr(compiled, name)(*arguments)))
        assert list(map(sys.getrefcount, arrays)) == before
        assert {sys.getrefcount(results.pop()) for _ in range(len(results))} == {1}


def apart_m(folder, *arguments):
    """The largest distance between the two tracks, in m."""
    command = [sys.executable, "-m", "gsf_localization", "replay", *arguments, "--no-report"]
    runs = [
        subprocess.Popen([*command, "--out", folder / one], env=os.environ | {"GSF_KERNELS": one})
        for one in ("compiled", "numpy")
    ]
    assert [one.wait() for one in runs] == [0, 0]
    ours, theirs = (
        np.loadtxt(folder / one / "trajectory.csv", delimiter=",", skiprows=1, usecols=(1, 2))
        for one in ("compiled", "numpy")
    )
    return 111e3 * np.abs(ours - theirs).max()


def test_the_same_track_with_every_source(cli, tmp_path):
    sources = {"lidar": "odometry", "slam": "pose", "compass": "compass", "velocity": "velocity"}
    options = ("--own-fixes", "--imu", "--vehicle=skid_steered", *(f"--{one}" for one in sources))
    assert cli("simulate", *options, "--duration=15", "--out", tmp_path / "in")[0] == 0
    given = (f"--source={name}:{kind}={tmp_path}/in/{name}.csv" for name, kind in sources.items())
    assert apart_m(tmp_path, tmp_path / "in", *given) < 0.002


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("drive", ["berlin", "fujisawa", "oakville_loop"])
def test_the_same_track_on_a_real_drive_of_each_kind(tmp_path, drive):
    folder = SHARED / "drives" / drive
    files = (
        [folder / "rover.obs", "--nav", *folder.glob("*.nav")] if drive == "berlin" else [folder]
    )
    wheels = ["--odometry", folder / "odometry.csv"] * (drive == "berlin")
    assert apart_m(tmp_path, *files, *wheels) < 0.002


@pytest.mark.parametrize(("choice", "words"), [("", "the C extension"), ("numpy", "NumPy")])
def test_check_says_which_runs(short_drive, choice, words):
    command = [sys.executable, "-m", "gsf_localization", "check", short_drive / "ranges.csv"]
    done = subprocess.run(command, env=os.environ | {"GSF_KERNELS": choice}, capture_output=True)
    assert f"linear algebra: {words}" in done.stdout.decode()
