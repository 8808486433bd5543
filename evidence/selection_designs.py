"""Samples in which selection into treatment is not a linear logit.

Each is ``design(generator, n, strength, effect)``. `strength` scales the part of selection that a
linear logit misses, and `effect` is what treatment adds to the outcome, so 0 makes every null true.
"""

import numpy as np
from scipy.special import expit


def _sample(generator, odds, mean, effect, spread=1.0, **covariates):
    d = generator.random(len(odds)) < expit(odds)
    y = mean + effect * d + spread * generator.normal(size=len(d))
    return {"y": y, "d": d.astype(int), **covariates}


def age_profile(generator, n, strength=1.0, effect=0.0):
    """Earnings peak in middle age, when fewest take part."""
    x = generator.uniform(20, 65, n)
    curve = ((x - 45) / 13) ** 2
    data = _sample(generator, strength * (curve - 1) / 2, 10 - curve / 4, effect, 0.5, x=x)
    return data | {"y": np.exp(data["y"])}


def interaction(generator, n, strength=1.0, effect=0.0):
    a, b = generator.normal(size=(2, n))
    return _sample(generator, -0.7 * strength * a * b, a + b + 0.7 * a * b, effect, a=a, b=b)


def cutoff(generator, n, strength=1.0, effect=0.0):
    """Both the chance of treatment and the outcome jump at 0.4."""
    x = generator.random(n)
    odds = strength * np.log(7 / 3) * np.sign(0.4 - x)
    return _sample(generator, odds, 3 * x + (x > 0.4), effect, 0.5, x=x)


def dummies(generator, n, strength=1.0, effect=0.0):
    a, b, c = generator.integers(0, 2, (3, n))
    both = a * b
    return _sample(
        generator, 0.5 - 1.6 * strength * both, a + c + 1.5 * both, effect, a=a, b=b, c=c
    )


def regional_slopes(generator, n, strength=1.0, effect=0.0):
    """Log income matters in one region of four."""
    region, log = generator.integers(0, 4, n), generator.normal(size=n)
    local = (region == 2) * log
    odds, names = 0.2 * log - 1.2 * strength * local, np.array(["east", "north", "south", "west"])
    return _sample(generator, odds, log / 2 + local, effect, x=np.exp(log), region=names[region])


def spread(generator, n, strength=1.0, effect=0.0):
    """The term that selects leaves the outcome's mean alone, and moves its spread."""
    x = generator.uniform(-1, 1, n)
    return _sample(generator, strength * (2.4 * x**2 - 0.8), x / 2, effect, 0.4 + 1.6 * x**2, x=x)


def seasons(generator, n, strength=1.0, effect=0.0):
    """Both rise and fall three times."""
    x = generator.random(n)
    wave = np.sin(6 * np.pi * x)
    return _sample(generator, -0.8 * strength * wave, wave, effect, x=x)


def many(generator, n, strength=1.0, effect=0.0):
    """Eight covariates, of which three act through a kink and a product."""
    x = generator.normal(size=(8, n))
    hidden = np.abs(x[0]) - 0.8 + x[1] * (x[2] > 0) / 2
    odds, mean = x[3] / 3 - 0.8 * strength * hidden, x[3:6].sum(axis=0) / 2 + hidden
    return _sample(generator, odds, mean, effect, **{f"x{j}": v for j, v in enumerate(x)})


def schools(generator, n, strength=1.0, effect=0.0):
    """A curve, in schools of five, with sampling weights."""
    school, x = np.arange(n) // 5, generator.uniform(-1, 1, n)
    lean, level = generator.normal(size=(2, n // 5 + 1))[:, school]
    data = _sample(
        generator, lean + strength * (2 * x**2 - 0.7), level / 2 - 1.5 * x**2, effect, x=x
    )
    return data | {"school": school, "w": generator.uniform(0.4, 1.6, n)}


def linear(generator, n, strength=1.0, effect=0.0):
    """The linear logit is right."""
    a, b = generator.normal(size=(2, n))
    return _sample(generator, strength * (a - b) / 2, a / 2 + b / 4, effect, a=a, b=b)


def linear_with_curved_outcome(generator, n, strength=1.0, effect=0.0):
    a, b = generator.normal(size=(2, n))
    return _sample(generator, strength * (a - b) / 2, np.sin(2 * a) + a * b / 2, effect, a=a, b=b)


#: Each design's formula and options.
DESIGNS = {
    age_profile: ("y ~ x | d", {}),
    interaction: ("y ~ a + b | d", {}),
    cutoff: ("y ~ x | d", {}),
    dummies: ("y ~ a + b + c | d", {}),
    regional_slopes: ("y ~ x + region | d", {}),
    spread: ("y ~ x | d", {}),
    seasons: ("y ~ x | d", {}),
    many: (f"y ~ {' + '.join(f'x{j}' for j in range(8))} | d", {}),
    schools: ("y ~ x | d", {"cluster": "school", "weights": "w"}),
    linear: ("y ~ a + b | d", {}),
    linear_with_curved_outcome: ("y ~ a + b | d", {}),
}
