"""The measures from a start, against closed forms and against each other."""

import math

import numpy as np
import pytest
from scipy import integrate, special

import fluidq
from fluidq.analytic import unit_rate_transient
from fluidq.analytic.inversion import _inverse
from fluidq.analytic.network import _sides, _transient
from tests.helpers import LOPSIDED, assert_close, example, exponential, two_states

STARTED = LOPSIDED.replace(start={"level": 0.5}, horizon=2.3)


class Descent:
    """Two states that fall and rise at the rate 1, from a `level` in the falling one: Kendall's identity.

    With the times u rising and d = level + u falling, the density of the first time at 0 is level / (2 d) times that
    of a compound Poisson sum u over the time d.
    """

    def __init__(self, level, to_rising, to_falling):
        self.level, self.to_rising, self.to_falling = level, to_rising, to_falling
        self.keys = {"generator": [[0, to_rising], [to_falling, 0]], "start": {"level": level, "state": 0}}
        self.atom = math.exp(-to_rising * level)

    def pdf(self, time):
        rising = (time - self.level) / 2
        falling = time - rising
        both = self.to_rising * self.to_falling
        argument = 2 * math.sqrt(both * falling * rising)
        exponent = argument - self.to_rising * falling - self.to_falling * rising
        compound = math.exp(exponent) * math.sqrt(both * falling / rising) * special.i1e(argument)
        return self.level / (2 * falling) * compound

    def between(self, low, high):
        return integrate.quad(self.pdf, low, high, epsabs=0, epsrel=1e-12)[0]

    def cdf(self, time):
        return self.atom + self.between(self.level, time) if time >= self.level else 0.0

    def sf(self, time):
        return sum(self.between(time * 2**k, time * 2 ** (k + 1)) for k in range(6))

    def solved(self):
        return fluidq.solve(two_states(**self.keys)).time_to_empty


def test_a_passage_has_its_closed_form_and_its_atom():
    exact = Descent(2.0, 1.0, 2.0)
    solved = exact.solved()
    times = [2.1, 2.6, 4.0, 10.0, 50.0]
    assert_close(solved.cdf(times), [exact.cdf(time) for time in times], 1e-7)
    assert_close(solved.pdf(times), [exact.pdf(time) for time in times], 1e-5)
    assert solved.cdf(2 - 1e-9) == 0
    assert_close(solved.cdf(2.0), exact.atom, 1e-13)
    assert_close(solved.ppf(exact.atom / 2), 2.0, 1e-11)
    assert_close(solved.cdf(solved.ppf(0.9)), 0.9)
    second = exact.atom * 4 + integrate.quad(lambda time: time**2 * exact.pdf(time), 2, 1000, points=[10, 100])[0]
    assert_close([solved.mean(), solved.moment(2)], [6.0, second], 1e-7)


def test_both_tails_of_a_passage_keep_their_digits():
    exact = Descent(40.0, 5.0, 30.0)
    solved = exact.solved()
    early = [42.0, 45.0]
    late = [75.0, 110.0]
    assert exact.cdf(42.0) < 1e-35 and exact.sf(110.0) < 1e-35
    assert_close(solved.cdf(early), [exact.cdf(time) for time in early], 1e-6)
    assert_close(solved.sf(late), [exact.sf(time) for time in late], 1e-6)


@pytest.mark.study
def test_next_to_a_kink_the_error_is_honest():
    """A faster state that is never entered moves the onset, and leaves the kink inside the series."""
    exact = Descent(2.0, 1.0, 2.0)
    generator = [[0, 1, 0], [2, 0, 0], [1, 0, 0]]
    model = fluidq.MarkovFluid(generator=generator, rates=[-1, 1, -5], start=exact.keys["start"])
    offsets = 10.0 ** np.arange(-9, 0)
    times = 2 + np.concatenate([-offsets, offsets])
    tails = fluidq.solve(model).time_to_empty.tails_at(times)
    missed = np.abs(tails.cdf - [exact.cdf(time) for time in times])
    assert np.all(missed <= tails.error)
    assert missed.max() > 1e-7 and tails.error.max() < 30 * missed.max()


def test_a_rise_too_steep_to_resolve_shows_in_the_error(monkeypatch):
    """Two states of nearly one rate empty the buffer between the times 1 - 1e-8 and 1, mostly well inside that."""
    monkeypatch.setattr(_transient, "_SECONDS_FOR_A_SERIES", 0.1)
    generator = [[0, 9, 0], [9, 0, 0], [1, 0, 0]]
    model = fluidq.MarkovFluid(generator=generator, rates=[-1, -1 - 1e-8, -3], start={"level": 1, "state": 0})
    tails = fluidq.solve(model).time_to_empty.tails_at(1 + 1e-8)
    assert abs(tails.cdf - 1) <= tails.error


def test_a_passage_that_may_never_come():
    solved = Descent(3.0, 2.0, 1.0).solved()
    ever = math.exp(-3.0)
    assert_close([solved.cdf(math.inf), solved.sf(math.inf), solved.cdf(1e9)], [ever, 1 - ever, ever], 1e-8)
    assert solved.mean() == solved.var() == solved.ppf(0.1) == math.inf
    assert_close(solved.cdf(solved.ppf(ever / 2)), ever / 2, 1e-7)


def test_at_zero_drift_a_passage_is_sure_and_its_mean_infinite():
    exact = Descent(1.0, 1.0, 1.0)
    solved = exact.solved()
    assert solved.cdf(math.inf) == 1 and solved.mean() == math.inf
    assert_close(solved.cdf(300.0), exact.cdf(300.0), 1e-7)


def test_a_passage_too_rare_for_floating_point_is_still_sure():
    solved = fluidq.solve(two_states(buffer=2000, start={"level": 1})).time_to_full
    assert solved.cdf(math.inf) == 1 and solved.mean() == math.inf and solved.cdf(1e6) == 0


@pytest.mark.parametrize("horizon", [200.0, 1e12, 1e40])
@pytest.mark.parametrize("buffer", [1.2, math.inf])
def test_a_long_horizon_tends_to_the_steady_state(horizon, buffer):
    solution = fluidq.solve(STARTED.replace(horizon=horizon, buffer=buffer, rates=[1, -1.6, -2, 0, 0.8, -1.1]))
    levels = [0, 0.3, 1.1]
    assert_close(solution.final_level.sf(levels), solution.level.sf(levels), 1e-6)
    assert_close(solution.final_level.pdf(0.7), solution.level.pdf(0.7), 1e-4)
    assert_close(solution.final_level.var(), solution.level.var(), 1e-6)
    assert_close(solution.total_empty_time / horizon, solution.p_empty, 1e-6 + 3 / horizon)
    assert_close(solution.total_loss / horizon, solution.loss_rate, 1e-6 + 10 / horizon)


def test_the_extremes_and_the_passages_tell_one_story():
    solution = fluidq.solve(STARTED)
    for level in (0.7, 1.1):
        lower_top = fluidq.solve(STARTED.replace(buffer=level))
        assert_close(solution.highest_level.sf(level), lower_top.time_to_full.cdf(2.3), 1e-6)
    assert_close(solution.lowest_level.cdf(0), solution.time_to_empty.cdf(2.3), 1e-6)
    assert solution.highest_level.cdf(0.499) == 0 and solution.lowest_level.cdf(0.5) == 1


def test_emptying_is_filling_in_the_mirror():
    solution = fluidq.solve(STARTED)
    mirror = fluidq.solve(STARTED.replace(rates=-STARTED.rates, start={"level": 0.7}))
    times = [0.33, 1.7, 9.0]
    assert_close(solution.time_to_empty.cdf(times), mirror.time_to_full.cdf(times), 1e-6)
    assert_close(solution.time_to_full.mean(), mirror.time_to_empty.mean())
    assert_close(solution.p_full_first, 1 - mirror.p_full_first)
    assert_close(solution.final_level.sf(0.2), mirror.final_level.cdf(1.0), 1e-6)
    assert_close(solution.highest_level.mean(), 1.2 - mirror.lowest_level.mean(), 1e-6)


def test_the_volumes_balance():
    """The final level is the start, plus the drift, less the loss, plus the output that an empty buffer missed."""
    solution = fluidq.solve(two_states(buffer=1.5, start={"level": 0.4}, horizon=3.1))
    balance = 0.4 - 3.1 / 3 - solution.total_loss + solution.total_empty_time
    assert_close(solution.final_level.mean(), balance, 1e-6)


def test_the_transient_formula_of_the_uniformization_paper():
    model = fluidq.MarkovFluid(generator=[[0, 1, 0.5], [2, 0, 1], [1, 2, 0]], rates=[-1, -1, 1])
    levels = np.array([0.0, 0.4, 1.7, 3.5])
    solved = fluidq.solve(model.replace(start={"level": 0}, horizon=4.0)).final_level
    assert_close(solved.sf(levels), unit_rate_transient(model, 4.0, levels), 1e-6)


def test_the_level_at_the_horizon_has_an_atom_for_a_state_that_lasts():
    solved = fluidq.solve(two_states(start={"level": 3, "state": 1}, horizon=1.0)).final_level
    assert_close(solved.sf(4 - 1e-9), math.exp(-2), 1e-4)
    assert solved.sf(4) == 0 and solved.cdf(1.999) == 0 and solved.ppf(1) == 4


def test_states_of_one_rate_make_one_atom():
    generator = [[0, 5, 1], [7, 0, 1], [1, 1, 0]]
    model = fluidq.MarkovFluid(generator=generator, rates=[-2, -2, 1], start={"level": 3, "state": 0})
    assert_close(fluidq.solve(model).time_to_empty.cdf(1.5), math.exp(-1.5), 1e-12)


def test_a_level_that_only_falls_only_rises_or_stands_still():
    def solved(rate):
        return fluidq.solve(fluidq.MarkovFluid(generator=[[0]], rates=[rate], buffer=3, start={"level": 1}, horizon=4))

    falls, rises, still = solved(-0.5), solved(1), solved(0)
    assert_close(falls.time_to_empty.cdf([1.9, 2, 7]), [0, 1, 1], atol=1e-9)
    assert_close([falls.total_empty_time, falls.highest_level.mean(), falls.p_full_first], [2, 1, 0], 1e-7)
    assert_close([rises.total_loss, rises.final_level.mean(), rises.lowest_level.mean()], [2, 3, 1], 1e-7)
    assert rises.time_to_empty.cdf(math.inf) == 0 and rises.p_full_first == 1
    assert still.time_to_full.mean() == still.time_to_empty.mean() == math.inf
    assert_close(still.final_level.cdf([0.99, 1]), [0, 1], atol=1e-9)


def test_a_start_at_an_end_and_a_buffer_of_zero():
    assert fluidq.solve(two_states(buffer=2, start={"level": 2})).time_to_full.mean() == 0
    assert fluidq.solve(two_states(buffer=2, start={"level": 0})).p_full_first == 0
    solution = fluidq.solve(two_states(buffer=0, start={"level": 0}, horizon=6))
    assert_close([solution.total_loss, solution.total_empty_time], [2, 6], 1e-7)
    assert solution.final_level.mean() == solution.highest_level.mean() == 0


def test_a_start_in_a_transient_state():
    generator = [[0, 1, 0], [2, 0, 0], [4, 0, 0]]
    model = fluidq.MarkovFluid(generator=generator, rates=[-1, 1, 0], start={"level": 2, "state": 2})
    assert_close(fluidq.solve(model).time_to_empty.mean(), 6.25)


@pytest.mark.parametrize(("hour", "litre"), [(1e-40, 1e40), (1e40, 1e-40)])
def test_the_units_do_not_matter(hour, litre):
    def figures(hour, litre):
        keys = {"generator": LOPSIDED.generator / hour, "rates": LOPSIDED.rates * litre / hour, "buffer": 1.2 * litre}
        solution = fluidq.solve(fluidq.MarkovFluid(**keys, start={"level": litre / 2}, horizon=2.3 * hour))
        chances = [solution.time_to_full.cdf(1.9 * hour), solution.highest_level.sf(0.9 * litre)]
        return [*chances, solution.final_level.mean() / litre, solution.time_to_empty.std() / hour]

    assert_close(figures(hour, litre), figures(1.0, 1.0), 1e-6)


def test_a_deterministic_cycle_is_a_sawtooth():
    pump = {"above": 2, "until": 1, "rates": [-2]}
    model = fluidq.MarkovFluid(generator=[[0]], rates=[1], regimes=[pump], start={"level": 0}, horizon=30.7)
    solved = fluidq.solve(model).final_level
    assert_close(solved.mean(), 1.6)
    assert_close(solved.cdf([1.59, 1.61]), [0, 1], atol=1e-8)


def test_a_cycle_that_keeps_its_phase_is_not_missed(monkeypatch):
    """After a hundred cycles the oscillating mode lies far past the terms at which the series seems to have settled."""
    pump = {"above": 2, "until": 1, "output_rates": 2}
    keys = {"generator": [[0, 30], [30, 0]], "input_rates": [0.8, 1.2], "output_rates": 0, "regimes": [pump]}
    model = fluidq.MarkovFluid(**keys, buffer=3, start={"level": 0}, horizon=200.3)
    solution = fluidq.solve(model)
    found = solution.final_level.mean()
    assert abs(found - solution.level.mean()) > 0.01
    monkeypatch.setattr(_inverse, "_FEWEST_TERMS", 3072)
    assert_close(found, fluidq.solve(model).final_level.mean(), 1e-6)


def test_the_tails_at_other_times_are_those_of_other_horizons():
    model = example("video")
    levels = np.array([0.0, 7.3, 21.0, 30.0])
    tails = fluidq.solve(model).final_level.tails_over_time([25.0, 310.0], levels)
    for time, row in zip([25.0, 310.0], tails.sf, strict=True):
        assert_close(row, fluidq.solve(model.replace(horizon=time)).final_level.sf(levels), atol=1e-3)


def test_an_infinite_driver_is_cut():
    keys = {"arrival_rate": 0.2, "service": exponential(1), "rate_per_server": 6, "capacity": 1}
    endless = fluidq.solve(fluidq.QueueFed(**keys, start={"level": 1}, horizon=3.3))
    finite = fluidq.solve(fluidq.QueueFed(**keys, places=18, start={"level": 1}, horizon=3.3))
    assert_close(endless.time_to_empty.cdf([3.3, math.inf]), finite.time_to_empty.cdf([3.3, math.inf]), 1e-6)
    assert_close(endless.final_level.sf(2.2), finite.final_level.sf(2.2), 1e-6)
    assert endless.time_to_empty.mean() == math.inf and endless.details["depth"] > 6
    with pytest.raises(fluidq.NotApplicableError, match="no steady state"):
        _ = finite.p_empty


def test_a_start_leaves_the_stationary_measures_as_they_are():
    plain, started = fluidq.solve(LOPSIDED), fluidq.solve(STARTED)
    assert set(plain.measures) < set(started.measures)
    assert (started.p_full, started.valley.sf(0.1)) == (plain.p_full, plain.valley.sf(0.1))


@pytest.mark.parametrize("buffer", [50, math.inf])
def test_a_tail_that_was_large_on_the_way_keeps_its_digits(buffer):
    solution = fluidq.solve(two_states(buffer=buffer, start={"level": 45}, horizon=4000))
    assert solution.level.sf(40) < 1e-17
    assert_close(solution.final_level.sf([20, 40, 48]), solution.level.sf([20, 40, 48]), 1e-6)
    mirror = fluidq.solve(two_states(rates=[1, -1], buffer=50, start={"level": 5}, horizon=4000))
    assert_close(mirror.final_level.cdf(10), mirror.level.cdf(10), 1e-6)


@np.errstate(all="ignore")
def test_the_parts_before_and_after_home_add_up():
    pump = {"above": 2, "until": 0.5, "rates": [-1, -0.4]}
    model = two_states(buffer=6, regimes=[pump], start={"level": 5.5}, horizon=14.3)
    problem = fluidq.solve(model).final_level._problem
    levels = np.array([1.2, 1.9])
    times = np.full(2, 14.3)
    sides = _sides.TransientTails(problem, 14.3)
    before, after = (part.at(times, levels, problem.effort).value for part in sides._parts[True])
    assert sides._home.height < 1 and min(before.min(), after.min()) > 0
    assert_close(before + after, sides.at(times, levels, problem.effort).sf, 1e-6)


def test_a_quantile_in_an_atom_is_its_place():
    solved = fluidq.solve(two_states(start={"level": 3, "state": 0}, horizon=0.5))
    assert solved.final_level.ppf(0.3) == solved.final_level.isf(0.7) == solved.lowest_level.median() == 2.5
    assert_close(solved.final_level.cdf(solved.final_level.ppf(0.9)), 0.9, 1e-6)
