"""The stress run's referee: it accepts right answers, and catches each kind of wrong one."""

from collections import Counter
from dataclasses import replace
from itertools import count

import numpy as np
import pytest

import cvxdrport as dr
from benchmarks.stress import main, passed
from problems import worst_case
from problems.stress import base, conic, draw, run
from problems.stress.extensions import EXTENSIONS, Draft
from problems.stress.outliers import large_penalty
from problems.stress.period import TRADES, Period
from problems.stress.portfolios import Portfolio
from problems.stress.referee import judge
from problems.stress.writer import Answer, Units
from tests.helpers import TIGHT

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

MODEL = next(
    replace(model, scale=1.0)
    for model in map(base.draw, count())
    if model.mean.size == 5 and model.confined and 1 < model.slopes.size < 6
    if not model.d.size and model.turnover is None and (model.lower < 0).all()
)


def extended(make, seed, route="atom"):
    anchor = Period(MODEL, MODEL.inside, MODEL.inside - MODEL.previous)
    term = make(Draft(np.random.default_rng(seed), MODEL, [anchor]))
    return replace(Portfolio.plain(MODEL, route), added=(term,), trades=TRADES[seed % 3])


def general(family, fate):
    problems = (conic.draw(np.random.default_rng(seed)) for seed in count())
    problem = next(each for each in problems if (each.family, each.fate) == (family, fate))
    return replace(problem, units=Units(), slack=None)


def clarabel(case):
    return case.posed().solve("CLARABEL", **TIGHT["CLARABEL"])


def claim(case, status, point):
    return judge(case, Answer(status, point, case.objective(point))).kind


@pytest.mark.parametrize("seed", range(30))
def test_the_enumeration_agrees_with_the_closed_form(seed):
    model, rng = base.draw(seed), np.random.default_rng(seed)
    utility = dr.Utility(model.slopes, model.intercepts)
    moments = rng.normal(), 10 ** rng.uniform(-3, 2)
    expected = utility.worst_case_value(*moments), *utility.worst_case_gradient(*moments)
    assert worst_case.expected_utility(utility, *moments) == pytest.approx(expected, rel=1e-6)
    if model.slopes.min() < 1 < model.slopes.max():
        risk = worst_case.oce_risk(utility, *moments).value
        assert risk == pytest.approx(utility.oce_risk(*moments), rel=1e-9)


@pytest.mark.parametrize("make", EXTENSIONS)
def test_each_spelling_is_the_function_that_numpy_judges(make):
    for seed in range(6):
        case = extended(make, seed, "sdp" if seed == 5 else "atom")
        answer = clarabel(case)
        if answer.point is None:
            assert judge(case, answer).kind == "right", str(case)
        else:
            assert answer.value == pytest.approx(case.objective(answer.point), abs=1e-5), str(case)
            assert judge(case, answer).kind != "wrong", str(case)


@pytest.mark.parametrize("route", ["atom", "sdp"])
@pytest.mark.parametrize("units", [Units(30.0, rows=True, objective=0.1), Units(each=True)])
def test_units_leave_the_model_as_it_is(route, units, monkeypatch):
    monkeypatch.setattr("problems.stress.writer.EXPONENTS", (-1, 1))
    case = replace(Portfolio.plain(replace(MODEL, scale=0.5), route), units=units)
    answer, reference = clarabel(case), case.reference().solve("CLARABEL")
    assert answer.value == pytest.approx(reference.value, abs=1e-6)
    assert answer.point == pytest.approx(reference.point, abs=1e-3)
    assert answer.defect < 1e-7


@pytest.mark.parametrize("fate", conic.FATES)
@pytest.mark.parametrize("family", conic.FAMILIES)
def test_only_the_planted_status_is_accepted(family, fate):
    case = general(family, fate)
    verdicts = {status: claim(case, status, case.anchor) for status in conic.FATES}
    assert verdicts == {status: "right" if status == fate else "wrong" for status in conic.FATES}


def test_wrong_portfolios_are_caught():
    case = Portfolio.plain(MODEL, "atom")
    best = case.solve()
    assert judge(case, best).kind == "right"
    assert claim(case, "optimal", 1.001 * best.point) == "wrong"
    assert claim(case, "optimal", 0.98 * best.point + 0.02 * case.anchor) == "wrong"
    for answer in (
        Answer("infeasible"),
        Answer("unbounded"),
        best._replace(value=best.value + 0.01),
        best._replace(defect=1e-4),
        best._replace(point=np.nan * best.point),
    ):
        assert judge(case, answer).kind == "wrong"


def test_an_inaccurate_answer_is_unsolved_at_best():
    case = Portfolio.plain(MODEL, "atom")
    best = case.solve().point
    assert claim(case, "optimal_inaccurate", (1 + 1e-6) * best) == "unsolved"
    assert claim(case, "optimal_inaccurate", 1.001 * best) == "wrong"
    assert claim(case, "optimal_inaccurate", case.anchor) == "wrong"
    assert claim(case, "user_limit", case.anchor) == "unsolved"


def test_a_slight_breach_of_a_large_penalty_is_caught():
    unpenalised = Portfolio.plain(MODEL, "atom").solve().point
    cases = (extended(large_penalty, seed) for seed in range(20))
    case = next(case for case in cases if case.objective(unpenalised) < -1e6)
    best = case.reference().solve("CLARABEL", **TIGHT["CLARABEL"]).point
    assert claim(case, "optimal", best) == "right"
    assert claim(case, "optimal_inaccurate", best + 1e-5 * (unpenalised - best)) == "wrong"


def test_a_violation_is_not_excused_by_a_large_point():
    cases = (draw(seed, family="flat") for seed in count())
    case = next(case for case in cases if not case.solves[0].conflict)
    best = clarabel(replace(case, family="atoms", spelling="plain")).point
    assert claim(case, "optimal", best) == "right"
    drifted = best + 1e9 * (np.eye(best.size)[-1] - np.eye(best.size)[0])
    assert claim(case, "optimal", drifted) == "wrong"


def test_an_exception_is_wrong():
    outcome = run(0, plain=True, no_such_option=1)
    assert (outcome.status, outcome.verdict) == ("exception", "wrong")
    assert "no_such_option" in str(outcome)


def test_the_seeds_cover_every_kind():
    contents = " ".join(str(draw(seed)) for seed in range(500))
    kinds = ["direct", "periods", "account", "each variable", "rows rescaled", "objective times"]
    kinds += ["slack", "noise", "penalty", "OCE risk", *TRADES[1:], *conic.FAMILIES]
    kinds += ["utility with a radius", "OCE risk with a radius", "impact to", "borrow fees"]
    kinds += ["max_tracking_error", "max_volatility", "two cash accounts", "a variable", "plain"]
    assert [kind for kind in kinds if kind not in contents] == []


def test_the_exit_code(capsys):
    assert passed(Counter(right=1999, unsolved=1))
    assert not passed(Counter(right=1998, unsolved=1, unchecked=1))
    assert not passed(Counter(right=9999, wrong=1))
    assert main(["--plain", "--count", "3"]) == 0
    assert main(["--plain", "--first", "2", "--count", "1", "--time-limit", "1e-9"]) == 1
    assert "seed 2: unsolved (user_limit) [atom" in capsys.readouterr().out
