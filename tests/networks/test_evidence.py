import numpy as np
import pytest

from vparse import Evidence, InputError, models

PRIORS, STRENGTHS = {"rain": 0.2}, {"wet grass": {"rain": 0.9}}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({"rain": 1.1}, {}), "give 0 to 1"),
        (({"rain": "0.2"}, {}), "the prior of 'rain'"),
        (({"rain": float("nan")}, {}), "the prior of 'rain'"),
        ((["rain"], {}), "give a dict by name"),
        ((PRIORS, {"wet": 0.9}), "the strengths of 'wet'"),
        ((PRIORS, {"wet": {"rian": 0.9}}), "did you mean rain"),
        ((PRIORS, {"wet": {"rain": 1.5}}), "give 0 to 1"),
        ((PRIORS, {"rain": {}}), "both a hypothesis and a pixel"),
        ((PRIORS, STRENGTHS, {"wet gras": True}), "did you mean wet grass"),
        ((PRIORS, STRENGTHS, {"wet grass": "off"}), "give True, False or None"),
        ((PRIORS, STRENGTHS, {"wet grass": 0.5}), "give True, False or None"),
        (
            (PRIORS, {"wet": {"rain": 1}}, {"wet": False, "rain": True}),
            "'wet' is seen off, which is impossible: 'rain' never fails",
        ),
        ((PRIORS, STRENGTHS, {}, {"rain": 0.1}), "has a leak but is no effect"),
        ((PRIORS, STRENGTHS, {}, {"wet grass": 1.5}), "give 0, or 1e-30 to 1"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(arguments, message):
    with pytest.raises(InputError, match=message):
        Evidence(*arguments)


def test_given_returns_new_evidence_and_none_forgets():
    before = Evidence(PRIORS, STRENGTHS)
    after = before.given({"wet grass": np.True_})
    assert (before.observed.tolist(), after.observed.tolist()) == ([False], [True])
    assert after.given({"wet grass": None}).observed.tolist() == [False]


def test_later_changes_to_the_callers_dicts_do_not_reach_it():
    strengths = {"wet": {"rain": 0.9}}
    evidence = Evidence(PRIORS, strengths)
    strengths["wet"]["rain"] = 7
    assert evidence.strengths == {"wet": {"rain": 0.9}}


def test_a_network_without_pixels_keeps_its_priors():
    assert models.alarm().compile(Evidence(PRIORS, {})).marginals()[0, 0] == pytest.approx(0.2)


def test_it_prints_as_a_table():
    assert repr(models.alarm_evidence().given(alarm=True, earthquake=False)).splitlines() == [
        "       burglary  earthquake  seen",
        "prior  0.001     0.001",
        "alarm  0.99      0.01        on",
        "seen             off",
    ]
