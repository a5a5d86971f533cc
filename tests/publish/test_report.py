import re
from datetime import datetime, timedelta
from functools import cache

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.styles import Font

import oneshot
from oneshot import DataError, show
from oneshot.inputs import sources
from oneshot.publish.report import Report

ROWS = [(85, 250, 0), (85, 500, 1), (85, 1000, 4), (105, 250, 1), (105, 500, 5), (105, 1000, 12)]
ROWS += [(125, 250, 5), (125, 500, 13), (125, 1000, 19)]
CLEAN = pd.DataFrame(ROWS, columns=["temp", "time", "failed"]).assign(tested=20)
USE = {"scale": "arrhenius(temp)", "use": "{temp:40}", "beta": 0}
PARTS = ["lives", "parameters", "probability_plot", "life_stress_plot", "checks", "data"]
EACH = CLEAN.loc[CLEAN.index.repeat(20)].reset_index(drop=True)
EACH = EACH.assign(failed=EACH.index % 20 < EACH["failed"]).drop(columns="tested")
WIDE = CLEAN.pivot(index="time", columns="temp", values="failed")
START = datetime(2024, 1, 1)


@pytest.fixture
def run(tmp_path, monkeypatch):
    shown = []
    monkeypatch.setattr(show.text, "display", lambda item, raw: shown.append(item["text/plain"]))

    def run(data, parts=(), suffix="csv", edit=None, **parameters):
        path = tmp_path / f"test.{suffix}"
        if suffix == "csv":
            data.to_csv(path, index=False)
        else:
            book = openpyxl.Workbook()
            for row in [list(data), *data.astype(object).itertuples(index=False)]:
                book.active.append(list(row))
            (edit or id)(book.active)
            book.save(path)
        shown.clear()
        report = Report(sources.defaults("your_data") | {"data_file": path} | parameters)
        for part in ["answer", *parts]:
            getattr(report, part)()
        return list(shown)

    return run


@cache
def answer():
    fit = oneshot.OneShotModel(CLEAN, "weibull", scale="arrhenius(temp)").fit()
    life = fit.quantile(
        0.1, {"temp": 40}, level=0.9, side="lower", interval="calibrated", rng=1
    ).iloc[0]
    return [f"{round(life['estimate'], -1):,.0f}", f"{life['lower'] // 10 * 10:,.0f}"]


def merge(sheet):
    for top in (2, 5, 8):
        sheet.merge_cells(f"A{top}:A{top + 2}")


@pytest.mark.parametrize(
    ("data", "more"),
    [
        (CLEAN.set_axis(["Temp °C", "Time h", "No. failed", "# Tested"], axis=1), {}),
        (CLEAN.assign(temp=CLEAN["temp"].astype(str) + "°C"), {}),
        (CLEAN.eval("temp_K = temp + 273.15").drop(columns="temp"), {"use": "{temp: 313.15}"}),
        (
            CLEAN.assign(temp=CLEAN["temp"] * 1.8 + 32).rename(columns={"temp": "Temp (°F)"}),
            {"use": "{temp: 104}"},
        ),
        (CLEAN.eval("passed = tested - failed").drop(columns="failed"), {}),
        (CLEAN.eval("passed = tested - failed").drop(columns="tested"), {}),
        (
            CLEAN.rename(columns={"failed": "Failures"}).assign(
                **{"Failed (%)": 5 * CLEAN["failed"]}
            ),
            {},
        ),
        (EACH.assign(failed=EACH["failed"].map({True: "Yes", False: "no"})), {}),
        (
            EACH.assign(Result=EACH["failed"].map({True: "F", False: "P"})).drop(columns="failed"),
            {},
        ),
        (
            EACH.assign(Result=EACH["failed"].map({True: "F", False: "S"})).drop(columns="failed"),
            {"failure": "F"},
        ),
        ((WIDE.astype(str) + "/20").add_suffix(" °C").reset_index(), {"layout": "wide"}),
        (WIDE.reset_index(), {"layout": "wide", "tested": 20, "suffix": "xlsx"}),
        (CLEAN, {"suffix": "xlsx", "edit": merge}),
        (CLEAN.assign(time=[timedelta(hours=t) for t in CLEAN["time"]]), {"suffix": "xlsx"}),
        (
            CLEAN.assign(out=START + pd.to_timedelta(CLEAN["time"], "h"), began=START).drop(
                columns="time"
            ),
            {"suffix": "xlsx"},
        ),
        (pd.concat([CLEAN, CLEAN.head(1).assign(time=0)]), {}),
    ],
)
def test_every_layout_gives_the_same_answer(run, data, more):
    first, *rest = run(data, **USE | more)
    assert re.findall(r"\d,\d{3}", first) == answer()
    assert re.search(r"(180|200) separate devices, of which 60 failed", rest[-1])


@pytest.mark.parametrize(
    ("data", "more", "message"),
    [
        (
            EACH.assign(Result=EACH["failed"].map({True: "F", False: "S"})).drop(columns="failed"),
            {},
            "Which mean",
        ),
        (
            EACH.assign(Result=EACH["failed"].map({True: "Yes", False: "No"})).drop(
                columns="failed"
            ),
            {},
            "Which mean",
        ),
        (CLEAN.rename(columns={"failed": "Failed (%)"}), {}, "is a share"),
        (CLEAN.assign(passed=20), {}, "line 3, column 'passed'"),
        (CLEAN.assign(temp=CLEAN["temp"] + 273.15), {}, "could be in kelvin"),
        (CLEAN.eval("temp_K = temp + 273.15").drop(columns="temp"), {}, "40 K is far colder"),
        (WIDE.reset_index(), {}, "For plain counts, give `tested`"),
        (
            CLEAN,
            {"suffix": "xlsx", "edit": lambda sheet: sheet.append(["=A2", "=B2", "=C2", "=D2"])},
            "no saved values",
        ),
        (
            pd.DataFrame(
                {"temp": 80, "time": [3, 5, 8, 9], "failed": [1, 1, 1, 0], "count": [1, 1, 1, 9]}
            ),
            {},
            "exact lifetimes",
        ),
        (CLEAN, {"mission_times": "[8,760, 87,600]"}, "ambiguous"),
        (CLEAN, {"level": 90}, "such as 0.9"),
        (CLEAN, {"beta": 2}, "known Weibull shape"),
        (CLEAN, {"fixed": "{slope: 1}"}, "a fixed parameter must be one of"),
    ],
)
def test_what_is_in_doubt_is_refused_before_any_fit(run, data, more, message, monkeypatch):
    monkeypatch.delattr(oneshot.Fit, "of")
    with pytest.raises(DataError, match=message):
        run(data, **USE | more)


def test_a_bad_line_is_named_and_the_cautious_answer_leads(run):
    for row, failed in ((5, 39), (10, 0)):
        wheels = oneshot.datasets.turbine_wheels()
        wheels.loc[row, "failed"] = failed
        shown = run(wheels, PARTS, beta=0.25, time_unit="h")
        assert f"sets aside line {row + 2}." in shown[1]
        assert shown[0].startswith("The B10 life is 12.1 h") == (row == 5)
        bounds = [float(found) for found in re.findall(r"at least ([\d.]+) h", " ".join(shown[:2]))]
        assert bounds[0] == min(bounds[1:]) < max(bounds[1:])
        assert "β" not in " ".join(shown).replace("Weibull shape β", "")


def test_uneven_trays_widen_the_bound(run):
    trays = pd.DataFrame({"time": np.repeat([1, 2, 3, 4], 5), "tested": 40})
    model = oneshot.OneShotModel(trays, "weibull", dispersion=True)
    trays["failed"] = model.simulate([1.2, 0.7, 0.15], rng=1)[0]
    wide, narrow = (run(trays, beta=beta) for beta in (0.25, 0))
    assert "widened" in " ".join(wide) and "widened" not in " ".join(narrow)
    bounds = [float(re.search(r"least ([\d.]+)", shown[0])[1]) for shown in (wide, narrow)]
    assert bounds[0] < bounds[1]


def test_cumulative_counts_are_asked_about_and_then_fitted(run):
    data = pd.DataFrame({"time": [1, 2, 3, 4, 6], "tested": 50, "failed": [2, 7, 15, 24, 38]})
    shown = run(data, beta=0)
    assert "set layout to cumulative: that gives a B10 life of 1.63, from 50 devices" in shown[-2]
    assert "250 sep" in shown[-1]
    assert "cumulative" not in " ".join(run(data, beta=0, layout="counts"))
    again = run(data, beta=0, layout="cumulative")
    ends = {
        "lower": [0, 1, 2, 3, 4, 6],
        "upper": [1, 2, 3, 4, 6, None],
        "count": [2, 5, 8, 9, 14, 12],
    }
    assert "50 separate devices, of which 38" in again[-1] and again == run(
        pd.DataFrame(ends), beta=0
    )


def test_nothing_failed(run):
    data = pd.DataFrame({"time (h)": [500, 1000], "tested": 20, "failed": 0})
    shown = run(data, PARTS, fixed="{shape: 1}", level=0.95)
    assert shown[0] == "Nothing failed. The B10 life is at least 1,050 h with 95% confidence."
    assert "at 1,000 h is at least 89.1% with 90%" in run(data, PARTS)[0]


def test_too_few_batches_give_maximum_likelihood_and_the_natural_parameters(run):
    shown = " ".join(run(CLEAN.iloc[[1, 2, 7, 8]], PARTS, **USE | {"beta": None}))
    assert "too few batches" in shown and "robust fit is" not in shown
    fit = oneshot.OneShotModel(CLEAN.iloc[[1, 2, 7, 8]], "weibull", scale="arrhenius(temp)").fit()
    assert re.search(rf"activation energy \(eV\) +{fit.params.iloc[1]:.4f}", shown)
    assert re.search(rf"Weibull shape β +{np.exp(fit.params.iloc[2]):.3f}", shown)


def test_a_column_of_causes(run):
    data = EACH.assign(mode=np.where(EACH["failed"], np.where(EACH.index % 3, "seal", "wire"), ""))
    shown = " ".join(run(data.drop(columns="failed"), ["parameters"], **USE))
    assert "competing exponential causes" in shown and "wire: activation energy" in shown


def test_hidden_and_struck_lines_are_announced(run):
    def edit(sheet):
        sheet.row_dimensions[3].hidden, sheet["B5"].font = True, Font(strike=True)

    shown = " ".join(run(CLEAN, suffix="xlsx", edit=edit, **USE))
    assert "hidden in the sheet: 3." in shown and "struck through in the sheet: 5." in shown


def test_labels_are_taken_as_typed(run):
    data = CLEAN.assign(lot=CLEAN["temp"].map({85: "1.1", 105: "1.10", 125: "007"}))
    expected = run(CLEAN, scale="C(temp)", use="{temp: 105}", beta=0)[0].partition(" the ")[2]
    assert (
        run(data, scale="C(lot)", use="{lot: 1.10}", beta=0)[0] == f"At lot = 1.10 the {expected}"
    )
    named = CLEAN.assign(lot=CLEAN["temp"].map({85: "a", 105: "none", 125: "b"}))
    assert run(named, scale="lot", use="{lot: none}", beta=0)[0].endswith(expected)


def test_exponential_causes_name_the_parameter_that_lets_them_age(run):
    data = pd.DataFrame({"time": [100, 200, 400, 800], "seal": [2, 4, 7, 11]}).assign(
        wear=[0, 1, 6, 22], tested=50
    )
    given = {"causes": "[seal, wear]", "beta": 0}
    assert "cause_family" in " ".join(run(data, family="weibull", **given))
    aged = " ".join(run(data, cause_family="weibull", **given))
    assert "B10 life is 203" in aged
    assert "cause_family" not in aged


@pytest.mark.parametrize("part", ["scale", "shape"])
def test_the_library_says_that_a_fixed_value_is_a_logarithm(part):
    with pytest.raises(DataError, match=f"logarithm as fixed=..{part}.Intercept"):
        oneshot.OneShotModel(CLEAN, "weibull", fixed={part: 2})
