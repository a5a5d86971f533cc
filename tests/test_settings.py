import pandas as pd
import pytest

from oneshot import DataError, settings, show


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ("[0, 0.5]", [0, 0.5]),
        ("1e-3", [0.001]),
        (0.5, [0.5]),
        (["1e-3", 1], [0.001, 1]),
        ("[010]", [10]),
    ],
)
def test_numbers_as_papermill_delivers_them(value, expected):
    assert settings.numbers("betas", value) == expected


def test_other_kinds():
    assert [settings.flag("f", value) for value in ("false", "False", 0, "true", "yes")] == [
        False
    ] * 3 + [True] * 2
    assert settings.conditions("use", "{temp: 1e2, lot: no}") == {"temp": 100, "lot": "no"}
    assert (
        settings.names("causes", "[a, b c]") == settings.names("causes", "a, b c") == ["a", "b c"]
    )
    assert settings.sequence("signature", "[1/4, 3/4, 0]") == [0.25, 0.75, 0]
    assert [
        settings.replications(*given, paper=99, default=50)
        for given in [(None, False), ("20", False), (20, True)]
    ] == [50, 20, 99]


@pytest.mark.parametrize(
    ("check", "value"),
    [
        (settings.flag, "maybe"),
        (settings.whole, 1.5),
        (settings.numbers, "[]"),
        (settings.numbers, "[1, two]"),
        (settings.numbers, "[1,"),
        (settings.number, "nan"),
        (settings.conditions, "25"),
    ],
)
def test_bad_values_name_the_parameter(check, value):
    with pytest.raises(DataError, match="culprit"):
        check("culprit", value)


def test_shown_text_is_escaped_everywhere(monkeypatch):
    shown, tag = [], "<img src=x>"
    monkeypatch.setattr(show.text, "display", lambda bundle, raw: shown.append(bundle["text/html"]))
    show.table(pd.DataFrame({tag: [tag]}, pd.Index([tag], name=tag + "!")), tag)
    show.table(
        pd.DataFrame(
            {(tag, tag): [tag]}, pd.MultiIndex.from_tuples([(tag, tag)], names=[tag, "b"])
        ),
        tag,
    )
    show.say(tag)
    show.warn(tag)
    assert all("<img" not in html and "&lt;img" in html for html in shown)


def test_data_are_shown_without_rounding():
    assert show.describe({"time": 2500.5, "cycles": 3e7}) == "time = 2,500.5, cycles = 30,000,000"
