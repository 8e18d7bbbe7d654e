"""Questions drawn at random, whose exact answers are known.

Most pair a source with a form. A source is a study in which one series is a normal variable, or the
exponential of one, and often a Brownian motion in time. A form makes a quantity of that series.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import brentq

import parallel_sch as sch

Tables = dict[str, Any]


class Question(NamedTuple):
    source: str
    form: str
    study: sch.Study
    quantity: str
    absolute: float | None
    relative: float | None
    exact: float
    chance: float = math.nan
    """Of the event that the quantity is about, if there is one."""


class Dice:
    def __init__(self, seed: int, number: int) -> None:
        self._random = np.random.default_rng([seed, number])

    def between(self, low: float, high: float) -> float:
        """Evenly in the logarithm, to two digits."""
        return float(f"{math.exp(self._random.uniform(math.log(low), math.log(high))):.2g}")

    def one_of(self, *choices: Any) -> Any:
        return choices[self._random.integers(len(choices))]

    def whole(self, low: int, high: int) -> int:
        return int(self._random.integers(low, high + 1))


@dataclass
class Source:
    tables: Tables
    series: str
    start: float
    """The normal variable is `start` + `drift` + `deviation` × a standard normal, at the end."""
    drift: float
    deviation: float
    is_logarithm: bool = False
    """Whether that variable is the logarithm of the series."""
    is_brownian: bool = True
    rarest: float = 1e-8
    """The least chance that is asked for. It is larger where members are dear."""

    def at(self, z: float) -> float:
        """The series at the end, where the standard normal is z."""
        return self.of(self.start + self.drift + self.deviation * z)

    def of(self, variable: float) -> float:
        return math.exp(variable) if self.is_logarithm else float(variable)

    @property
    def variable(self) -> str:
        return f"log({self.series})" if self.is_logarithm else self.series

    def mean(self, function: Callable[[float], float], kink: float = 0) -> float:
        """Of a function of the series, which may have a kink at that z."""

        def integrand(z: float) -> float:
            return function(self.at(z)) * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)

        sides = (-12, kink), (kink, 12)
        return float(sum(quad(integrand, *side, epsabs=0, epsrel=1e-10)[0] for side in sides))

    def passing(self, distance: float, sign: int, share: float = 1) -> float:
        """The chance of going that far up (+1) or down (−1) within that share of the run."""
        drift, deviation = sign * self.drift * share, self.deviation * math.sqrt(share)
        reflected = 2 * drift * distance / deviation**2
        reflected += stats.norm.logsf((distance + drift) / deviation)
        return float(stats.norm.sf((distance - drift) / deviation) + math.exp(reflected))

    def distance(self, chance: float, sign: int) -> float:
        """The distance that is passed with that chance."""
        return float(brentq(lambda d: self.passing(d, sign) - chance, 0, 20 * self.deviation))


def _clock(dice: Dice, end: float) -> Tables:
    return {"end": end, "step": end / dice.one_of(8, 20, 50)}


def _hump(dice: Dice, engines: tuple[str, ...], height: str | float) -> tuple[Tables, float]:
    """A study of a wave that cannot break, and its mass over its height."""
    length = dice.one_of(10, 20, 40)
    k = dice.one_of(1, 2) * 2 * math.pi / length
    engine, end = dice.one_of(*engines), dice.between(0.5, 2)
    tables = {
        "domain": {"length": length, "cells": dice.one_of(32, 48, 64, 128)},
        "equation": {},
        "initial": {"u": f"{height} * (1.2 + cos({k} * x) / {1 + k * k})"},
        "time": _clock(dice, end),
        "solver": {"engine": engine},
    }
    if engine != "particles" and dice.one_of(True, False):
        tables["equation"]["viscosity"] = dice.between(0.01, 0.5)
    return tables, 1.2 * length


def _pulse(dice: Dice, end: float) -> tuple[str, float]:
    """A brief function of t, and its integral."""
    middle, width = end * dice.between(0.2, 0.8), end * dice.between(0.01, 0.1)
    if dice.one_of(True, False):
        return f"exp(-((t - {middle}) / {width / 3})^2)", width / 3 * math.sqrt(math.pi)
    return f"(1 + sign(t - {middle})) * (1 + sign({middle + width} - t)) / 4", width


def lone_peakon(dice: Dice) -> Source:
    """Under sin kx and cos kx, log(height) has the variance ξ²k²t, and drifts by half of that."""
    length, waves, p = dice.one_of(20, 40), dice.whole(1, 3), dice.between(0.002, 1)
    end, deviation = dice.between(0.5, 2), dice.between(0.15, 0.8)
    k = 2 * math.pi * waves / length
    tables = {
        "domain": {"length": length},
        "initial": {"peakons": [{"p": p, "q": 3}]},
        "noise": {
            "basis": [f"sin({waves}*2*pi*x/L)", f"cos({waves}*2*pi*x/L)"],
            "strengths": deviation / k / math.sqrt(end),
        },
        "time": _clock(dice, end),
        "solver": {"engine": "particles"},
    }
    start = math.log(p / 2 / math.tanh(length / 2))
    return Source(tables, "peak_height", start, deviation**2 / 2, deviation, is_logarithm=True)


def drifting_peakon(dice: Dice) -> Source:
    """Constant transport noise adds ξW to a peakon's position."""
    p, end, strength = dice.between(0.1, 2), dice.between(0.5, 2), dice.between(0.3, 1.2)
    tables = {
        "initial": {"peakons": [{"p": p, "q": 19}]},
        "noise": {"strengths": strength},
        "time": _clock(dice, end),
        "solver": {"engine": "particles"},
    }
    return Source(tables, "peak_position", 19, end * p / 2, strength * math.sqrt(end))


def multiplicative_noise(dice: Dice) -> Source:
    """mass = mass₀ exp(ξW − γt), with the forcing −γm. γ = ξ²/2 makes the noise Itô's."""
    height = dice.between(0.01, 0.1)
    tables, mass = _hump(dice, ("simd", "simd", "fourier"), height)
    end, strength, damping = tables["time"]["end"], dice.between(0.1, 0.4), 0.0
    tables["noise"] = {"kind": "multiplicative", "strengths": strength}
    is_dear = tables["solver"]["engine"] == "fourier"
    if is_dear:
        damping = dice.one_of(strength**2 / 2, dice.between(0.05, 0.5))
        tables["equation"]["forcing"] = f"-{damping} * m"
    start, deviation = math.log(height * mass), strength * math.sqrt(end)
    rarest = 1e-4 if is_dear else 1e-8
    return Source(tables, "mass", start, -damping * end, deviation, True, not is_dear, rarest)


def additive_noise(dice: Dice) -> Source:
    """mass = mass₀ + ξ Σ Wʲ ∫Ξʲ dx + ∫∫f dx dt, here with a short mode and a brief forcing."""
    height = dice.between(0.05, 0.2)
    tables, mass = _hump(dice, ("simd", "simd", "fourier"), height)
    length, end = tables["domain"]["length"], tables["time"]["end"]
    strength, short = dice.between(0.002, 0.01), dice.whole(2, 24)
    basis = ["1", f"0.5 + sin({short}*2*pi*x/L)"]
    tables["noise"] = {"kind": "additive", "basis": basis, "strengths": strength}
    deviation, drift = strength * length * math.sqrt(1.25 * end), 0.0
    is_dear = tables["solver"]["engine"] == "fourier"
    if is_dear:
        pulse, integral = _pulse(dice, end)
        tables["equation"]["forcing"] = f"0.1 * (1 + cos(2*pi*x/L)) * {pulse}"
        drift = 0.1 * length * integral
    rarest = 0.05 if is_dear else 1e-8
    return Source(tables, "mass", height * mass, drift, deviation, False, not is_dear, rarest)


def random_start(dice: Dice) -> Source:
    """Mass is conserved, and is linear in a random height and in a perturbation."""
    spread, engines = dice.between(0.05, 0.3), ("simd", "fourier", "particles")
    if dice.one_of(True, False):
        tables, mass = _hump(dice, engines, "height")
        tables["parameters"] = {"height": {"lognormal": [-2, spread]}}
        source = Source(tables, "mass", math.log(mass) - 2, 0, spread, is_logarithm=True)
    else:
        tables, mass = _hump(dice, engines, 0.2)
        size, length = 0.02 * spread, tables["domain"]["length"]
        tables["initial"]["perturbation"] = {"size": size, "basis": ["1", "sin(2*pi*x/L)"]}
        source = Source(tables, "mass", 0.2 * mass, 0, size * length)
    tables["noise"] = {"strengths": dice.one_of(0, 0.1)}
    source.is_brownian, source.rarest = False, 0.1
    return source


class Asked(NamedTuple):
    """A form applied to a source."""

    quantity: str
    exact: float
    spread: float
    """Of the quantity, against which a tolerance is drawn. NaN if it is drawn against `exact`."""
    chance: float = math.nan
    event: str | None = None


def _chance(dice: Dice, source: Source, commonest: float = 0.5) -> float:
    """Rare events take longest, so only one draw in three may go under 0.03."""
    rarest = source.rarest if dice.one_of(True, False, False) else max(source.rarest, 0.03)
    return dice.between(min(rarest, commonest), commonest)


def smooth(dice: Dice, source: Source) -> Asked:
    scale = source.at(1) - source.at(0)
    quantity, function = dice.one_of(
        (source.series, lambda v: v),
        (f"{source.series}^2", lambda v: v * v),
        (f"cos({source.series} / {scale})", lambda v: math.cos(v / scale)),
    )
    return _mean_of(source, quantity, function)


def kinked(dice: Dice, source: Source) -> Asked:
    z = dice.one_of(-1, -0.3, 0.5, 1.2)
    b = source.at(z)
    quantity, function = dice.one_of(
        (f"max({source.series} - {b}, 0)", lambda v: max(v - b, 0)),
        (f"min({source.series}, {b})", lambda v: min(v, b)),
        (f"abs({source.series} - {b})", lambda v: abs(v - b)),
    )
    return _mean_of(source, quantity, function, z)


def _mean_of(
    source: Source, quantity: str, function: Callable[[float], float], kink: float = 0
) -> Asked:
    exact = source.mean(function, kink)
    spread = math.sqrt(source.mean(lambda v: (function(v) - exact) ** 2, kink))
    return Asked(quantity, exact, spread)


def mostly_zero(dice: Dice, source: Source) -> Asked:
    chance, sign = _chance(dice, source, commonest=0.1), dice.one_of(1, -1)
    z = sign * stats.norm.isf(chance)
    b = source.at(z)
    excess = f"{source.series} - {b}" if sign > 0 else f"{b} - {source.series}"
    exact = source.mean(lambda v: max(sign * (v - b), 0), z)
    return Asked(f"max({excess}, 0)", exact, math.nan, chance)


def comparison(dice: Dice, source: Source) -> Asked:
    chance, sign = _chance(dice, source), dice.one_of(1, -1)
    b = source.at(sign * stats.norm.isf(chance))
    return Asked(f"{source.series} {'>' if sign > 0 else '<'} {b}", chance, math.nan, chance)


def joined_by_and(dice: Dice, source: Source) -> Asked:
    chance, beyond = _chance(dice, source, commonest=0.3), dice.between(0.1, 2)
    low, high = (source.at(stats.norm.isf(share * chance)) for share in (1 + beyond, beyond))
    quantity = f"{source.series} > {low} and {source.series} < {high}"
    return Asked(quantity, chance, math.nan, chance)


def _two_tails(dice: Dice, source: Source) -> tuple[float, float, float]:
    chance, share = _chance(dice, source), dice.one_of(0.1, 0.3, 0.5, 0.7, 0.9)
    low, high = stats.norm.ppf(share * chance), stats.norm.isf((1 - share) * chance)
    return chance, source.at(low), source.at(high)


def joined_by_or(dice: Dice, source: Source) -> Asked:
    """Also in two spellings that hide the two routes in one comparison."""
    (chance, low, high), v = _two_tails(dice, source), source.series
    plain = f"{v} > {high} or {v} < {low}"
    hidden = f"max({v} - {high}, {low} - {v}) > 0", f"({v} - {high}) * ({v} - {low}) > 0"
    return Asked(dice.one_of(plain, plain, *hidden), chance, math.nan, chance)


def negated(dice: Dice, source: Source) -> Asked:
    (chance, low, high), v = _two_tails(dice, source), source.series
    if dice.one_of(True, False):
        return Asked(f"not ({low} < {v} < {high})", chance, math.nan, chance)
    # Nearly certain, and wanted to a share of the chance that it fails.
    return Asked(f"not ({v} > {high} or {v} < {low})", 1 - chance, chance, chance)


def running_extreme(dice: Dice, source: Source) -> Asked:
    sign = dice.one_of(1, -1)
    extreme = "highest" if sign > 0 else "lowest"
    if dice.one_of(True, False):
        reach = quad(source.passing, 0, 20 * source.deviation, args=(sign,))[0]
        return Asked(f"{extreme}({source.variable})", source.start + sign * reach, source.deviation)
    chance = _chance(dice, source)
    b = source.of(source.start + sign * source.distance(chance, sign))
    quantity = f"{extreme}({source.series}) {'>' if sign > 0 else '<'} {b}"
    return Asked(quantity, chance, math.nan, chance)


def first_passage(dice: Dice, source: Source) -> Asked:
    sign, end = dice.one_of(1, -1), source.tables["time"]["end"]
    is_mean = dice.one_of(True, False)
    chance = dice.between(0.2, 0.7) if is_mean else _chance(dice, source)
    distance = source.distance(chance, sign)
    event = (
        f"{source.series} {'>' if sign > 0 else '<'} {source.of(source.start + sign * distance)}"
    )
    if not is_mean:
        return Asked(f"hit_time <= {end}", chance, math.nan, chance, event)
    exact = end * quad(lambda share: 1 - source.passing(distance, sign, share), 0, 1)[0]
    return Asked(f"min(hit_time, {end})", exact, end / 2, event=event)


def _of_a_source(dice: Dice, number: int) -> Question:
    make = dice.one_of(
        lone_peakon,
        lone_peakon,
        drifting_peakon,
        multiplicative_noise,
        additive_noise,
        random_start,
    )
    source = make(dice)
    forms = [smooth, kinked, mostly_zero, comparison, joined_by_and, joined_by_or, negated]
    form = dice.one_of(*forms, *([running_extreme, first_passage] if source.is_brownian else []))
    asked = form(dice, source)
    source.tables["noise"]["seed"] = number
    if asked.event:
        source.tables["diagnostics"] = {"events": {"hit": asked.event}}

    share = dice.between(0.3, 0.9) if asked.chance < 0.03 else dice.between(0.12, 0.4)
    share = dice.between(0.02, 0.1) if math.isnan(asked.chance) else share
    allowed = share * (abs(asked.exact) if math.isnan(asked.spread) else asked.spread)
    is_relative = abs(asked.exact) > 2 * allowed and dice.one_of(True, True, False)
    is_relative |= math.isnan(asked.spread) and share >= 0.5
    absolute, relative = (None, allowed / abs(asked.exact)) if is_relative else (allowed, None)
    return Question(
        make.__name__.replace("_", " "),
        form.__name__.replace("_", " "),
        sch.build_study(**source.tables),
        asked.quantity,
        absolute,
        relative,
        asked.exact,
        asked.chance,
    )


def _short_waves(dice: Dice, number: int) -> Question:
    """Tiny waves decay as exp(−(γ + μk²)t), and noise of the `energy` kind leaves that alone."""
    engine = dice.one_of("simd", "simd", "fourier", "fourier", "fourier", "particles", "firedrake")
    short, end = dice.whole(5, 20 if engine == "firedrake" else 70), dice.between(0.2, 1)
    sizes = {1: 1e-6, short: 1e-6 * dice.between(0.003, 0.3)}
    viscosity = dice.one_of(0, dice.between(1e-3, 2e-2)) if engine != "particles" else 0
    damping = dice.between(0.05, 1) if engine in ("fourier", "firedrake") else 0
    tables = {
        "domain": {"cells": dice.one_of(32, 64, 256)},
        "equation": {"viscosity": viscosity, "forcing": f"-{damping} * u" if damping else None},
        "initial": {"u": " + ".join(f"{size} * sin({n}*2*pi*x/L)" for n, size in sizes.items())},
        "time": _clock(dice, end),
        "solver": {"engine": engine, "breaking": "conserve"},
    }
    if engine == "simd" and not viscosity:
        tables["noise"] = {"kind": "energy", "basis": "sin(2*pi*x/L)", "strengths": 0.1}
        tables["noise"]["seed"] = number
    exact = 0.0
    for n, size in sizes.items():
        k = 2 * math.pi * n / 40
        rate = damping / (1 + k * k) + viscosity * k * k  # The forcing is −γu, and m = (1 + k²)u.
        exact += 10 * size**2 * (1 + k * k) * math.exp(-2 * rate * end)
    study, relative = sch.build_study(**tables), dice.between(0.003, 0.05)
    return Question("short waves", "smooth", study, "energy", None, relative, exact)


def _brief_forcing(dice: Dice, _: int) -> Question:
    """mass = mass₀ + ∫∫f dx dt. A short wave in f adds nothing, unless it aliases onto the mean."""
    height = dice.between(0.05, 0.2)
    tables, mass = _hump(dice, ("fourier",) * 7 + ("firedrake",), height)
    pulse, integral = _pulse(dice, tables["time"]["end"])
    short = dice.one_of(1, 2, 24, 48, dice.whole(3, 60))
    tables["equation"]["forcing"] = f"(1 + cos({short}*2*pi*x/L)) * {pulse}"
    exact = height * mass + tables["domain"]["length"] * integral
    study, relative = sch.build_study(**tables), dice.between(0.01, 0.05)
    return Question("brief forcing", "smooth", study, "mass", None, relative, exact)


def _blurred_wave(dice: Dice, number: int) -> Question:
    """Constant noise blurs a function of the quiet wave by a Gaussian of variance ξ²t.

    Under the forcing −γm, u = exp(−γt) v((1 − exp(−γt))/γ), where v is the unforced wave.
    """
    tables, _ = _hump(dice, ("simd", "fourier", "particles"), dice.between(0.1, 0.4))
    tables["equation"] = {}
    end, strength, probe = tables["time"]["end"], dice.between(0.3, 2), dice.between(1, 9)
    damping = dice.between(0.1, 0.5) if tables["solver"]["engine"] == "fourier" else 0
    unforced_end = -math.expm1(-damping * end) / damping if damping else end
    finely = {"domain.cells": 512, "solver.engine": "fourier"}
    finely |= {"time": {"end": unforced_end, "step": unforced_end / 200}}
    quiet = sch.Simulation(sch.load_study(sch.build_study(**tables), finely))
    quiet.advance(200)

    z = np.linspace(-8, 8, 8001)
    weights = stats.norm.pdf(z) * (z[1] - z[0])
    u = math.exp(-damping * end) * quiet.at(probe - strength * math.sqrt(end) * z)[0]
    b = float(weights @ u)
    form, quantity, values = dice.one_of(
        ("smooth", "probe_u[0]^2", u * u), ("kinked", f"max(probe_u[0], {b})", np.maximum(u, b))
    )
    exact = float(weights @ values)
    absolute = dice.between(0.02, 0.1) * math.sqrt(weights @ (values - exact) ** 2)
    tables |= {"noise": {"strengths": strength, "seed": number}, "diagnostics": {"probes": probe}}
    tables["equation"] = {"forcing": f"-{damping} * m" if damping else None}
    return Question(
        "blurred wave", form, sch.build_study(**tables), quantity, absolute, None, exact
    )


def _random_height(dice: Dice, number: int) -> Question:
    """With no noise, a mean over a uniform parameter is Gauss's quadrature of single solutions."""
    tables, _ = _hump(dice, ("simd", "fourier", "particles"), "height")
    low, high = dice.between(0.05, 0.15), dice.between(0.2, 0.4)
    tables |= {"parameters": {"height": {"uniform": [low, high]}}}
    tables |= {"noise": {"strengths": 0, "seed": number}, "diagnostics": {"probes": 2}}
    study, series = sch.build_study(**tables), dice.one_of("peak_height", "probe_u[0]")
    finely = {"domain.cells": 256, "solver.engine": "fourier", "time.step": study.time.step / 8}
    exact = 0.0
    for place, weight in zip(*np.polynomial.legendre.leggauss(6), strict=True):
        height = (low + high + place * (high - low)) / 2
        solution = sch.solve(sch.load_study(study, finely | {"parameters.height": height}))
        exact += weight / 2 * solution.diagnostics[series.removesuffix("[0]")][-1].item()
    return Question("quadrature", "smooth", study, series, None, dice.between(0.003, 0.03), exact)


def draw_question(seed: int, number: int) -> Question:
    dice = Dice(seed, number)
    others = _short_waves, _short_waves, _brief_forcing, _blurred_wave, _random_height
    question: Question = dice.one_of(*[_of_a_source] * 17, *others)(dice, number)
    return question
