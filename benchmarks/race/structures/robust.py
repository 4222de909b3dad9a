"""Rows that must hold when a budget of their uncertain entries go wrong (Bertsimas and Sim)."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ..dice import Dice
from ..sketch import Sketch, Tails, bounded, variable

# The feasible points leave room for graded weights, which protect up to twice as much as ES.
GRADED_ROOM = 2


def _protection(dice: Dice, tails: Tails, exposures: cp.Expression, budget: float) -> cp.Expression:
    """For each row, the sum of its ``budget`` largest entries, by size."""
    count, length = exposures.shape
    alpha = 1 - budget / length
    if dice.is_by_axis:
        return budget * tails(cp.abs(exposures), alpha)
    return budget * cp.hstack([tails(cp.abs(exposures[row]), alpha) for row in range(count)])


def _slopes(seen: np.ndarray, value: np.ndarray) -> cp.Expression:
    """A matrix of variables that is zero outside the mask."""
    places = np.flatnonzero(seen)
    spread = sp.eye_array(seen.size, format="csc")[:, places]
    return cp.reshape(spread @ variable(value.ravel()[places]), seen.shape, order="C")


def production_rules(dice: Dice, tails: Tails) -> Sketch:
    """Factories whose output is affine in the demand so far (Ben-Tal and others, 2004)."""
    factories = dice.count(1, 4)
    periods = round(dice.size(200, 1000, per=factories, floor=25) ** 0.5)
    budget = dice.between(1, periods / 2)
    memory = dice.pick(2, 4, periods)
    dice.note(f"{factories} factories, {periods} periods, budget {budget:.1f}")
    volume = dice.unit("goods", 1, 1e3, 1e5)
    season = 1 + np.sin(np.pi * np.arange(periods) / 12) / 2
    demand = volume * season
    swings = dice.pick(0.05, 0.2) * demand
    seen = np.tri(periods, k=-1) - np.tri(periods, k=-1 - memory)
    catching_up = np.eye(periods, k=-1) * swings / factories
    made = variable(np.tile(demand / factories, factories))
    slopes = _slopes(np.vstack([seen] * factories), np.vstack([catching_up] * factories))
    so_far = np.hstack([np.tri(periods)] * factories)
    stock = volume + so_far @ made - dice.data(1.0) * demand.cumsum()
    room = _protection(dice, tails, slopes, budget)
    swing = _protection(dice, tails, so_far @ slopes - np.tri(periods) * swings, budget)
    rows = [made >= room, made + room <= 2.2 * volume / factories]
    rows += [stock - swing >= 0.3 * volume, stock + swing <= 3 * volume]
    prices = np.outer(dice.rng.uniform(1, 2, factories), season).ravel()
    return Sketch(made, prices @ made, [budget * cp.abs(prices @ slopes)], rows)


def transshipment_rules(dice: Dice, tails: Tails) -> Sketch:
    """Stock is placed now, and moved between stores by a rule that is affine in the demand."""
    stores = round(dice.size(100, 1000, floor=64) ** (1 / 3))
    budget = dice.between(1, stores / 2)
    dice.note(f"{stores} stores, budget {budget:.1f}")
    demand = dice.uneven(stores) * dice.unit("goods", 1, 10, 1e4)
    places = dice.rng.uniform(0, 10, (stores, 2))
    start, end = np.nonzero(1 - np.eye(stores))
    inflow = np.eye(stores)[end].T - np.eye(stores)[start].T
    freight = np.linalg.norm(places[start] - places[end], axis=1)
    rows = []
    enough = (1.1 + GRADED_ROOM / 2) * demand
    stock = bounded(dice, rows, enough, 0, 1.2 * enough)
    moved = variable(np.zeros(start.size))
    slopes = variable(np.zeros((start.size, stores)))
    swing = _protection(dice, tails, inflow @ slopes - np.diag(demand / 2), budget)
    rows.append(moved >= _protection(dice, tails, slopes, budget))
    rows.append(stock + inflow @ moved - dice.data(demand) >= swing)
    cost = 20 * cp.sum(stock) + freight @ moved
    return Sketch(stock, cost, [budget * cp.abs(freight @ slopes)], rows)


def packing(dice: Dice, tails: Tails) -> Sketch:
    """Items share resources. Each resource's use is a term: the nominal, plus some overruns."""
    items = dice.count(10, 30) if dice.integers else dice.count(10, 600)
    resources = dice.size(600, 8000, per=items * (4 if dice.integers else 1), floor=2)
    dice.note(f"{items} items, {resources} resources")
    needs = dice.rng.lognormal(0, dice.pick(0.3, 1), (resources, items))
    needs *= dice.uneven(resources)[:, None]
    rows = []
    if dice.integers == "binary":
        taken = variable(1.0 * (np.arange(items) % 3 == 0), boolean=True)
    else:
        most = dice.unit("amounts", 1, 1, 1e3)
        taken = bounded(dice, rows, np.full(items, 0.3 * most), 0, most)
    overruns = 0.03 * items * needs
    if dice.is_by_axis:
        losses = [(needs @ taken)[:, None] + cp.multiply(overruns, taken[None, :])]
    else:
        pairs = zip(needs, overruns, strict=True)
        losses = [need @ taken + cp.multiply(overrun, taken) for need, overrun in pairs]
    return Sketch(taken, -(dice.data(dice.rng.lognormal(0, 1, items)) @ taken), losses, rows)
