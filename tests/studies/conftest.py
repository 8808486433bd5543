import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def trial():
    """Three arms whose chances depend on the site. Arm b raises y by 1 where x is positive."""
    generator, n = np.random.default_rng(11), 900
    site, (x, e, f) = generator.integers(3, size=n), generator.normal(size=(3, n))
    arm = np.array(["a", "b", "c"])[(site + generator.choice(3, n, p=[0.45, 0.3, 0.25])) % 3]
    y = site + x / 2 + (arm == "b") * (x > 0) + e
    return pd.DataFrame(
        {
            "y": y,
            "cost": np.exp(f - (arm == "b") / 2),
            "event": y + f > 1,
            "grade": pd.cut(y, [-9, 0, 1, 2, 9], labels=["poor", "fair", "good", "top"]),
            "x": x,
            "site": site,
            "arm": arm,
            "d": 1 * (arm == "b"),
            "w": generator.uniform(1, 3, n),
            "school": generator.integers(60, size=n),
        }
    )
