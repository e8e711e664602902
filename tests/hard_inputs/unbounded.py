"""BMAP/G/1 with a set-up and a keep-alive, from its transforms, in 250-digit arithmetic.

This shares no step with the solver. G comes from the roots of det(sI + D(h(s))), functions of
matrices from their eigenvectors, and moments and probabilities from finite differences of the
transforms, with a step so small that only the high precision makes them possible.
"""

from functools import cache

import mpmath

from bmapq.model import Deterministic, Erlang, Exponential, Gamma, Lognormal, Renewal

mp = mpmath.mp.clone()
mp.dps = 250
STEP = mp.mpf(10) ** -40


def exact_values(queue):
    """For at most two arrival phases, or Erlang gaps; threshold 1 and no vacations."""
    model = Transforms(queue)
    batches = -model.D[0] * model.ones
    batches /= (model.phases * batches)[0]
    pgfs = {
        "customers": lambda z: (model.at_any_time(z) * model.ones)[0],
        "customers_at_arrival": lambda z: (model.at_any_time(z) * batches)[0],
        "customers_at_departure": lambda z: (model.at_departures(z) * model.ones)[0],
    }
    values = dict(model.server)
    for quantity, pgf in pgfs.items():
        _, mean, factorial = derivatives(pgf, 1, -STEP, 2)
        values[f"{quantity}.mean"] = mean
        values[f"{quantity}.var"] = factorial + mean - mean**2
        for k, derivative in enumerate(derivatives(pgf, 0, STEP, 2)):
            values[f"{quantity}.pmf:{k}"] = derivative / mp.factorial(k)
    values["customers.tail:2"] = 1 - sum(values[f"customers.pmf:{k}"] for k in range(3))
    _, first, second, third = derivatives(model.wait, 0, STEP / queue.service.mean, 3)
    values |= {"wait.mean": -first, "wait.var": second - first**2, "wait.moment:3": -third}
    values["busy_period.mean"] = (1 - sum(model.empty)) / sum(model.emptying)
    return {name: float(mp.re(value)) for name, value in values.items()}


def derivatives(function, point, step, highest):
    """Those of orders 0 to `highest`, beside `point`: at the point itself a transform is 0/0."""
    values = [function(point + step * (k + 1)) for k in range(highest + 1)]
    return [mp.difference(values, order) / step**order for order in range(highest + 1)]


class Transforms:
    def __init__(self, queue):
        self.D = D = exact_matrices(queue.arrivals)
        self.identity = identity = mp.eye(queue.phases)
        self.ones = ones = mp.ones(queue.phases, 1)
        self.phases = invariant(self.generator(1))
        self.rate = sum(k * (self.phases * block * ones)[0] for k, block in D.items())
        self.service = transform_of(queue.service)
        self.setup = transform_of(queue.setup.length if queue.setup else Deterministic(0))
        busy = self.rate * queue.service.mean

        # From the phase in which the system empties: the time spent warm and cold, by phase.
        keep_alive = queue.idle.keep_alive
        expires = of_matrix(transform_of(keep_alive), D[0]) if keep_alive else identity
        self.warm, self.cold = (identity - expires) * (-D[0]) ** -1, expires * (-D[0]) ** -1
        emptying = invariant(self.first_service(self.busy_generator(queue)) - identity)
        setups = (emptying * expires * ones)[0] * (queue.setup.length.mean if queue.setup else 0)
        scale = (1 - busy) / (sum(emptying * (self.warm + self.cold)) + setups)
        self.emptying = emptying * scale
        self.empty = self.emptying * (self.warm + self.cold)
        self.server = {
            "server.busy": busy,
            "server.setup": setups * scale,
            "server.warm": sum(self.emptying * self.warm),
            "server.idle": sum(self.emptying * self.cold),
        }
        self.at_departures = cache(self.at_departures)

    def generator(self, z):
        return sum(block * mp.mpmathify(z) ** k for k, block in self.D.items())

    def first_service(self, generator):
        """The transform of the level at which a busy period's first service starts, given D(z)."""
        arrival = generator - self.D[0]
        return self.warm * arrival + self.cold * arrival * of_matrix(self.setup, generator)

    def busy_generator(self, queue):
        """D(G): its eigenvalues are the -s with Re s >= 0 at which sI + D(h(s)) is singular."""
        roots = [0, *self.roots(queue)]
        vectors = mp.matrix(len(roots))
        for column, s in enumerate(roots):
            singular = s * self.identity + self.generator(self.service(s))
            vectors[:, column] = invariant(singular.T).T
        return vectors * mp.diag([-s for s in roots]) * vectors**-1

    def roots(self, queue):
        if queue.phases == 1:
            return []
        fastest = -min(self.D[0][i, i] for i in range(queue.phases))
        if isinstance(queue.arrivals, Renewal):

            def root(turn):  # of (1 - s / fastest) ** stages = h(s)
                def image(s):
                    return fastest * (1 - turn * mp.exp(mp.log(self.service(s)) / queue.phases))

                return mp.findroot(lambda s: s - image(s), image(image(fastest)))

            return [root(turn) for turn in mp.unitroots(queue.phases)[1:]]

        def determinant(s):
            return mp.det(s * self.identity + self.generator(self.service(s))) / fastest**2

        low, high = fastest * STEP, 3 * fastest
        for _ in range(30):
            middle = mp.sqrt(low * high)
            low, high = (middle, high) if determinant(middle) < 0 else (low, middle)
        return [mp.findroot(determinant, (low, high))]

    def at_departures(self, z):
        """X(z) (zI - A(z)) = x0 (B(z) - I) A(z), with B the transform of `first_service`."""
        generator = self.generator(z)
        during = of_matrix(self.service, generator)
        start = self.emptying / self.rate * (self.first_service(generator) - self.identity)
        return start * during * (z * self.identity - during) ** -1

    def at_any_time(self, z):
        """Y(z) D(z) = rate (z - 1) X(z)."""
        return self.rate * (z - 1) * self.at_departures(z) * self.generator(z) ** -1

    def wait(self, s):
        """A customer waits for the work, any set-up it causes, and its batch's earlier ones."""
        h = self.service(s)
        generator = self.generator(h)
        woken = self.emptying * self.cold * (self.setup(s) - 1)
        work = (s * self.empty - woken * (generator - self.D[0])) * (
            s * self.identity + generator
        ) ** -1
        ahead = (self.generator(1) - generator) * self.ones / (1 - h)
        return ((work + woken) * ahead)[0] / self.rate


def exact_matrices(arrivals):
    """{k: Dk} for the batch sizes that occur, with rows that sum to exactly zero."""
    D = {k: mp.matrix(block.tolist()) for k, block in enumerate(arrivals.matrices) if block.any()}
    D[0] -= mp.diag(sum(D.values()) * mp.ones(arrivals.phases, 1))
    return D


def invariant(matrix):
    """The row vector x with x matrix = 0 whose entries sum to 1."""
    system = matrix.T
    system[0, :] = mp.ones(1, matrix.rows)
    return mp.lu_solve(system, mp.eye(matrix.rows)[:, 0]).T


def of_matrix(transform, matrix):
    """E exp(matrix X), given the transform E exp(-s X)."""
    values, vectors = mp.eig(matrix)
    return vectors * mp.diag([transform(-value) for value in values]) * vectors**-1


def transform_of(law):
    mean = mp.mpf(law.mean)
    if isinstance(law, Deterministic):
        return lambda s: mp.exp(-s * mean)
    if isinstance(law, Exponential | Erlang | Gamma):
        stages = mp.mpf(law.shape)
        return lambda s: (1 + s * mean / stages) ** -stages
    assert isinstance(law, Lognormal)
    # The trapezoid rule in log X; at this step its error is below 1e-20.
    sigma = mp.sqrt(mp.log(1 + mp.mpf(law.scv)))
    normals = [mp.mpf(k) / 10 for k in range(-110, 200)]
    weights = [mp.npdf(x) for x in normals]
    weights = [weight / total for total in [mp.fsum(weights)] for weight in weights]
    atoms = [mp.exp(sigma * x) for x in normals]
    atoms = [atom * scale for scale in [mean / mp.fdot(weights, atoms)] for atom in atoms]
    return lambda s: mp.fdot(weights, [mp.exp(-s * x) if s.real * x < 700 else 0 for x in atoms])
