"""The whole report, end to end: how often its 90% bound misses, whom it accuses, and its speed."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import joblib
import numpy as np
import pandas as pd
from common import RUNS, ratios, timed
from scipy import optimize
from threadpoolctl import threadpool_limits

import oneshot
from oneshot.publish import workbook

SAMPLES = 500
SHAPE, ENERGY, USE = 1.8, 0.5, 55
LIFE_AT_125 = 900
DUDS, LOT_SD, TRAY_CORRELATION = 0.03, 0.25, 0.08
SETTINGS = {"scale": "arrhenius(temp)", "use": {"temp": USE}}
Sheet = tuple[pd.DataFrame, dict[str, Any]]


def scale(temp: Any) -> Any:
    return LIFE_AT_125 * np.exp(ENERGY / 8.617333e-5 * (1 / (temp + 273.15) - 1 / 398.15))


def chance(table: pd.DataFrame, stretch: Any = 1) -> np.ndarray:
    return -np.expm1(-((table["time"] / (stretch * scale(table["temp"]))) ** SHAPE)).to_numpy()


def grid(times: list[int], tested: Any, **more: Any) -> pd.DataFrame:
    levels = more | {"temp": [85, 105, 125], "time": times}
    table = pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)
    return table.assign(tested=tested)


def drawn(table: pd.DataFrame, p: np.ndarray, rng: np.random.Generator) -> Sheet:
    return table.assign(failed=rng.binomial(table["tested"], p)), {}


def clean(rng: np.random.Generator, tested: Any = 40) -> Sheet:
    table = grid([400, 800, 1200, 2000], tested)
    return drawn(table, chance(table), rng)


def uneven_sizes(rng: np.random.Generator) -> Sheet:
    return clean(rng, rng.choice([3, 8, 15, 40], 12))


def one_bad_batch(rng: np.random.Generator) -> Sheet:
    """The last tray at 105 °C missed most of its time in the oven, which flatters the product."""
    table = grid([400, 800, 1200, 2000], 40)
    return drawn(table, chance(table, np.where(table.index == 7, 5, 1)), rng)


def uneven_trays(rng: np.random.Generator) -> Sheet:
    table = grid([400, 800, 1200, 2000], 30, tray=["left", "right"]).drop(columns="tray")
    precision = 1 / TRAY_CORRELATION - 1
    p = chance(table)
    return drawn(table, rng.beta(p * precision, (1 - p) * precision), rng)


def lots(count: int, rng: np.random.Generator) -> Sheet:
    table = grid([400, 800, 1200, 2000], 40, lot=[f"L{lot}" for lot in range(count)])
    p = chance(table, np.exp(rng.normal(0, LOT_SD, count)).repeat(12)).reshape(-1, 4)
    new = rng.multinomial(40, np.diff(p, prepend=0, append=1))[:, :-1]
    return table.assign(failed=new.cumsum(axis=1).ravel()), {"layout": "cumulative"}


def duds(rng: np.random.Generator) -> Sheet:
    table = grid([0, 400, 800, 1200, 2000], 40)
    return drawn(table, DUDS + (1 - DUDS) * chance(table), rng)


def true_b10(dud_share: float = 0, lot_sd: float = 0) -> float:
    effects, weights = np.polynomial.hermite_e.hermegauss(40)

    def failed(time: float) -> float:
        each = -np.expm1(-((time / (scale(USE) * np.exp(lot_sd * effects))) ** SHAPE))
        return dud_share + (1 - dud_share) * each @ weights / weights.sum()

    return optimize.brentq(lambda time: failed(time) - 0.1, 1, 1e7)


CASES: dict[str, tuple[Callable[[np.random.Generator], Sheet], float]] = {
    "clean": (clean, true_b10()),
    "small": (partial(clean, tested=5), true_b10()),
    "uneven sizes": (uneven_sizes, true_b10()),
    "one bad batch": (one_bad_batch, true_b10()),
    "uneven trays": (uneven_trays, true_b10()),
    "3 lots": (partial(lots, 3), true_b10(lot_sd=LOT_SD)),
    "10 lots": (partial(lots, 10), true_b10(lot_sd=LOT_SD)),
    "duds": (duds, true_b10(dud_share=DUDS)),
}


def outcome(case: str, seed: int) -> dict[str, bool]:
    draw, truth = CASES[case]
    table, settings = draw(np.random.default_rng(seed))
    try:
        with threadpool_limits(1):
            found = oneshot.analyse(table, **SETTINGS, **settings)
    except oneshot.EstimationError:
        return {"no bound": True}
    if found.lower is None:
        return {"no bound": True}
    return {
        "misses": found.lower > truth,
        "accuses": bool(found.suspects),
        "widened": found.recipe.dispersion,
        "plateau": found.recipe.immune,
        "asks if cumulative": any("set layout" in doubt for doubt in found.doubts),
    }


def promise() -> None:
    for case in [name for name in sys.argv if name in CASES] or CASES:
        jobs = (joblib.delayed(outcome)(case, seed) for seed in range(SAMPLES))
        table = pd.DataFrame(joblib.Parallel(-1)(jobs)).astype(float)
        lost = table.pop("no bound").sum() if "no bound" in table else 0
        rates = ", ".join(f"{name} {rate:.1%}" for name, rate in table.mean().items())
        print(f"{case}: {rates}; no bound in {lost:.0f} of {SAMPLES}", flush=True)


def workbook_growth() -> None:
    def cells(rows: int) -> list[dict[str, Any]]:
        body = [[f"S{row}", [repr(row / 7)], row % 2] for row in range(rows)]
        table = {"caption": "Rows", "headers": 1, "rows": [["serial", "time", "failed"], *body]}
        return [{"outputs": [{"metadata": {"oneshot": table}}]}]

    small, large = (partial(workbook.render, cells(rows)) for rows in (10_000, 100_000))
    found = [timed(large, 1)[0] / timed(small, 1)[0] for _ in range(RUNS)]
    print(f"A workbook of 100,000 rows takes {ratios(found)} times as long as one of 10,000")


if __name__ == "__main__":
    for part in (workbook_growth, promise):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
