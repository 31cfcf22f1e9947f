"""Ranked lists with known truth: logs of them, and live runs of policies. Nothing here uses the product's code."""

import numpy as np
import polars as pl

APPEAL = np.array([0.055, 0.045, 0.038, 0.032, 0.028, 0.025, 0.022, 0.019, 0.016, 0.012])
EFFECTS = np.array([1, 0.6, 0.35])


def best_page(appeal=APPEAL, effects=EFFECTS):
    return float(np.sort(appeal)[::-1][: len(effects)] @ np.sort(effects)[::-1])


def logged_shares(items, slots, explore):
    """By slot and item. The ranker shows the first items in order, but on a share `explore` of pages a random order."""
    return explore / items + (1 - explore) * np.eye(slots, items)


def ranked_log(pages, seed=0, appeal=APPEAL, effects=EFFECTS, explore=1.0, one_click=False):
    """With `one_click`, a user who likes several items of a page clicks on only one of them."""
    rng, items, slots = np.random.default_rng(seed), len(appeal), len(effects)
    item = np.argsort(rng.random((pages, items)), axis=1)[:, :slots]
    item[rng.random(pages) >= explore] = np.arange(slots)
    click = rng.random(item.shape) < np.asarray(appeal)[item] * effects
    if one_click:
        click &= np.arange(slots) == (click * rng.random(item.shape)).argmax(axis=1)[:, None]
    return pl.DataFrame(
        {
            "page_id": np.arange(pages).repeat(slots),
            "position": np.tile(np.arange(1, slots + 1), pages),
            "item_id": item.ravel(),
            "click": click.ravel().astype(np.int8),
            "propensity": logged_shares(items, slots, explore)[np.arange(slots), item].ravel(),
        }
    )


def _index(policy, rng, exposure, clicks, page, pages):
    mean = np.where(exposure > 0, clicks / np.maximum(exposure, 1e-9), 1e6)
    at_random = rng.random(exposure.shape)
    if policy == "thompson":
        return rng.beta(1 + clicks, 1 + np.maximum(exposure - clicks, 0))
    if policy == "ucb1":
        return mean + np.sqrt(2 * np.log(max(page, 1)) / np.maximum(exposure, 1e-9)) + 1e-9 * at_random
    explores = {"uniform": 1, "epsilon-greedy": 0.1, "ab-test": page < pages / 5}[policy]
    return np.where(rng.random((len(mean), 1)) < explores, at_random, mean + 1e-9 * at_random)


def live(policy, pages, runs, seed=0, appeal=APPEAL, effects=EFFECTS, promoted=0):
    """Each run's expected clicks a page. "copies" is Thompson sampling with a copy of its own for each slot.

    On the first `promoted` pages, the policy sees a click on the worst item and on no other.
    """
    rng, run, appeal, slots = np.random.default_rng(seed), np.arange(runs)[:, None], np.asarray(appeal), len(effects)
    exposure, clicks = np.zeros((2, slots if policy == "copies" else 1, runs, len(appeal)))
    earned, copy = np.zeros(runs), np.arange(slots) * (policy == "copies")
    for page in range(pages):
        if policy == "copies":
            draws, item = rng.beta(1 + clicks, 1 + exposure - clicks), np.zeros((runs, slots), int)
            for slot in range(slots):
                item[:, slot] = draws[slot].argmax(axis=1)
                draws[:, run[:, 0], item[:, slot]] = -1
        else:
            item = np.argsort(-_index(policy, rng, exposure[0], clicks[0], page, pages), axis=1)[:, :slots]
        rate = appeal[item] * effects
        earned += rate.sum(axis=1)
        if policy != "ab-test" or page < pages / 5:
            exposure[copy, run, item] += 1 if policy == "copies" else effects
            clicks[copy, run, item] += item == appeal.argmin() if page < promoted else rng.random(rate.shape) < rate
    return earned / pages
