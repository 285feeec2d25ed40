"""Plain NumPy versions of what the core computes. They share no code with it."""

import numpy as np

from edgecore import Engine, Model, Warp

DAY = 86400

# Each query's text, its function of a samples × quantities array, and the quantities it covers.
# {low} and {high} are filled in from the belief.
QUERIES = {
    "state": lambda q, low, high: q,
    "mean": lambda q, low, high: q.mean(axis=-1),
    "variance": lambda q, low, high: q.var(axis=-1, ddof=1),
    "max": lambda q, low, high: q.max(axis=-1),
    "min": lambda q, low, high: q.min(axis=-1),
    "count {low!r}..{high!r}": lambda q, low, high: ((low <= q) & (q <= high)).sum(axis=-1),
    "count {low!r}..": lambda q, low, high: (low <= q).sum(axis=-1),
    "median": lambda q, low, high: _between_ranks(q, 0.5),
    "quantile 0.8": lambda q, low, high: _between_ranks(q, 0.8),
}


def _between_ranks(values, level):
    ranks = np.arange(values.shape[-1])
    return np.sort(values) @ np.maximum(1 - np.abs(ranks - level * ranks[-1]), 0)


def random_covariance(rng, size, rank=None):
    root = rng.normal(size=(size, rank or size))
    return root @ root.T / root.shape[1]


def random_matrix(rng, rows, columns, structure):
    """`structure` is dense, sparse (two entries a row) or diagonal."""
    matrix = rng.normal(size=(rows, columns))
    if structure == "diagonal":
        return matrix * np.eye(rows, columns)
    if structure == "sparse":
        return matrix * (rng.random((rows, columns)).argsort(axis=1) < 2)
    return matrix


def random_transition(rng, size, structure="dense", radius=0.97):
    matrix = random_matrix(rng, size, size, structure) + 0.5 * np.eye(size)
    return matrix * radius / np.abs(np.linalg.eigvals(matrix)).max()


def random_model(rng, states, sensors, structure="dense", /, **changes):
    arguments = {
        "transition": random_transition(rng, states, structure),
        "process_noise": random_covariance(rng, states),
        "observation": random_matrix(rng, sensors, states, structure),
        "sensor_noise": rng.uniform(0.05, 2, sensors),
        "loss": rng.uniform(0, 0.3, sensors),
        "mean": rng.normal(size=states),
        "covariance": random_covariance(rng, states),
    }
    return Model(**arguments | changes)


def independent_model(sensors, rate=0.9, **changes):
    """Sensors that each read their own AR(1) process, which starts in its steady state."""
    arguments = {"sensor_noise": 0.1, "covariance": 1 / (1 - rate**2)}
    return Model(rate * np.eye(sensors), np.eye(sensors), **arguments | changes)


def in_other_units(model, factor, offset=0.0):
    """The model of `factor` × the readings + `offset`. Each row of H and C must sum to 1."""
    warp = model.warp
    return model.replace(
        process_noise=model.process_noise * factor**2,
        sensor_noise=model.sensor_noise * factor**2,
        covariance=model.covariance * factor**2,
        mean=model.mean * factor,
        level=model.level * factor + (0 if warp else offset),
        cycle=None if model.cycle is None else model.cycle * factor,
        warp=warp and Warp(warp.origin * factor + offset, warp.scale * factor),
    )


def unwarp(model, warped):
    warp = model.warp
    return warp.origin + warp.scale * np.sinh(warped / warp.scale) if warp else warped


class Filter:
    """The textbook Kalman filter, with Joseph's form of the update."""

    def __init__(self, model, start_time=0.0):
        self.model, self.slot, self.start_time = model, -1, start_time
        self.mean, self.covariance = model.mean.copy(), model.covariance.copy()

    def _now(self, stack):
        return stack[self.slot % len(stack)] if stack.ndim == 3 else stack

    def advance(self, transition=None, noise=None):
        self.slot += 1
        if transition is None:
            transition, noise = map(self._now, (self.model.transition, self.model.process_noise))
        self.mean = transition @ self.mean
        self.covariance = transition @ self.covariance @ transition.T + noise

    def full_mean(self):
        """With the level and the daily cycle."""
        total = self.mean + self.model.level
        if self.model.cycle is not None:
            angle = 2 * np.pi * (self.start_time + self.slot * self.model.step) / DAY
            for harmonic, (cosine, sine) in enumerate(self.model.cycle.reshape(-1, 2, len(total))):
                turned = (harmonic + 1) * angle
                total = total + cosine * np.cos(turned) + sine * np.sin(turned)
        return total

    def gain(self, sensor):
        """The Kalman gain, the reading's variance, and the covariance after it."""
        row, noise = self.model.observation[sensor], self.model.sensor_noise[sensor]
        variance = max(row @ self.covariance @ row, 0) + max(noise, 1e-12 * self.covariance.max())
        gain = self.covariance @ row / variance
        keep = np.eye(len(row)) - np.outer(gain, row)
        return gain, variance, keep @ self.covariance @ keep.T + noise * np.outer(gain, gain)

    def plausible_reading(self, rng, sensor):
        expected = self.model.observation[sensor] @ self.full_mean()
        return float(unwarp(self.model, rng.normal(expected, self.gain(sensor)[1] ** 0.5)))

    def observe(self, sensor, reading):
        if warp := self.model.warp:
            reading = warp.scale * np.arcsinh((reading - warp.origin) / warp.scale)
        gain, _, self.covariance = self.gain(sensor)
        self.mean = self.mean + gain * (reading - self.model.observation[sensor] @ self.full_mean())

    def _deviations(self, rng, covariance, count):
        readout = self.model.readout
        variances, axes = np.linalg.eigh(readout @ covariance @ readout.T)
        draws = rng.normal(size=(count // 2, len(readout))) * np.sqrt(variances.clip(0))
        return np.vstack([draws, -draws]) @ axes.T

    def sample(self, rng, count):
        """Draws of the quantities."""
        centre = self.model.readout @ self.full_mean()
        return unwarp(self.model, centre + self._deviations(rng, self.covariance, count))

    def nested_voi(self, rng, function, readings=200, samples=2000):
        """For each sensor: draw a reading, then states given it. The answer's variance over the
        readings is the fall in its MSE. The readings are stratified, and share their states' noise.
        """
        from scipy.stats import norm

        # Drawn three sigmas wide and weighted back, since a rare reading can matter most.
        shocks = norm.ppf((np.arange(readings) + 0.5) / readings, scale=3)
        weights = norm.pdf(shocks) / norm.pdf(shocks, scale=3)
        weights /= weights.sum()
        values = []
        for sensor, loss in enumerate(self.model.loss):
            gain, variance, after = self.gain(sensor)
            means = self.full_mean() + np.outer(shocks * variance**0.5, gain)
            warped = (means @ self.model.readout.T)[:, None] + self._deviations(rng, after, samples)
            answers = function(unwarp(self.model, warped)).mean(axis=1)
            values.append((1 - loss) * np.mean(weights @ (answers - weights @ answers) ** 2))
        return np.array(values)


def in_lockstep(model, rng, slots, clients=(), **options):
    """Yields an engine and a `Filter` after each slot of the same random polls."""
    engine, oracle = Engine(model, clients, "round-robin", **options), Filter(model)
    for _ in range(slots):
        engine.advance()
        oracle.advance()
        for sensor in rng.integers(len(model.sensors), size=rng.integers(3)):
            if rng.random() < model.loss[sensor]:
                engine.observe(sensor, None)
                continue
            reading = oracle.plausible_reading(rng, sensor)
            engine.observe(sensor, reading)
            oracle.observe(sensor, reading)
        yield engine, oracle


def after_polls(model, rng, slots, **options):
    *_, last = in_lockstep(model, rng, slots, **options)
    return last


def play(engine, slots, reading=lambda sensor: 0.0):
    """Each slot's planned polls."""
    plans = []
    for _ in range(slots):
        engine.advance()
        plans.append(engine.plan())
        for sensor in plans[-1]:
            engine.observe(sensor, reading(sensor))
    return plans
