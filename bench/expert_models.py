"""The expert's model code: numba on all cores, with exact gradients, in blocks that LLVM turns into vector code."""

from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np
from harness import Array
from numba import njit, prange

BLOCK = 256
Function = TypeVar("Function", bound=Callable[..., object])


def compiled(function: Function) -> Function:
    return cast(Function, njit(parallel=True, fastmath=True, error_model="numpy")(function))


@compiled
def fishing_stock(u: Array, r: Array, k: Array, x0: Array) -> Array:
    out, dt = x0.copy(), 10 / len(u)
    for b in prange((len(r) + BLOCK - 1) // BLOCK):
        rows = slice(b * BLOCK, (b + 1) * BLOCK)
        x, growth, crowding = out[rows], 1 + dt * r[rows], dt * r[rows] / k[rows]
        for t in range(len(u)):
            catch = dt * u[t]
            for i in range(len(x)):
                x[i] *= growth[i] - catch - crowding[i] * x[i]
    return out


@compiled
def fishing_stock_as_written(u: Array, r: Array, k: Array, x0: Array) -> Array:
    """fishing_stock with the problem file's own formula, which divides in every step."""
    out, dt = x0.copy(), 10 / len(u)
    for b in prange((len(r) + BLOCK - 1) // BLOCK):
        rows = slice(b * BLOCK, (b + 1) * BLOCK)
        x, rate, capacity = out[rows], r[rows], k[rows]
        for t in range(len(u)):
            effort = u[t]
            for i in range(len(x)):
                x[i] += dt * (rate[i] * x[i] * (1 - x[i] / capacity[i]) - effort * x[i])
    return out


@compiled
def fishing_adjoint(u: Array, r: Array, k: Array, x0: Array, p: Array, d: Array, c: Array, weights: Array) -> tuple[float, Array]:
    """The weighted profit with its gradient. Prices are laid out as (block, time, scenario). With none, the gradient of the final stock."""
    n, dt, blocks = len(u), 10 / len(u), (len(r) + BLOCK - 1) // BLOCK
    values, gradients = np.zeros(blocks), np.zeros((blocks, n))
    for b in prange(blocks):
        rows = slice(b * BLOCK, (b + 1) * BLOCK)
        growth, crowding, w = 1 + dt * r[rows], dt * r[rows] / k[rows], weights[rows]
        size = len(w)
        path = np.empty((n + 1, size))
        path[0] = x0[rows]
        for t in range(n):
            x, following, catch = path[t], path[t + 1], dt * u[t]
            for i in range(size):
                following[i] = x[i] * (growth[i] - catch - crowding[i] * x[i])
        adjoint = w * (0.0 if len(p) else 1.0)
        for t in range(n - 1, -1, -1):
            x, rate, slope, value = path[t], u[t], 0.0, 0.0
            for i in range(size):
                slope -= dt * adjoint[i] * x[i]
                adjoint[i] *= growth[i] - dt * rate - 2 * crowding[i] * x[i]
            if len(p):
                price, damping, cost = p[b, t], d[b, t], c[b, t]
                for i in range(size):
                    caught = rate * x[i]
                    marginal = dt * w[i] * (price[i] - 2 * damping[i] * caught)
                    value += w[i] * (caught * (price[i] - damping[i] * caught) - cost[i] * rate)
                    slope += marginal * x[i] - dt * w[i] * cost[i]
                    adjoint[i] += marginal * rate
            values[b] += dt * value
            gradients[b, t] = slope
    return values.sum(), gradients.sum(axis=0)


@compiled
def separator_margin(design: Array, side: Array, mass: Array, charge: Array, sx: Array, sy: Array) -> Array:
    out, left, right, lanes = np.empty(len(side)), design[1], design[2], 64
    for b in prange((len(side) + lanes - 1) // lanes):
        rows = slice(b * lanes, (b + 1) * lanes)
        pull, drag = charge[rows] * design[0] / (mass[rows] * (right - left)), 1.25e-6 / mass[rows]
        state = np.zeros((4, lanes))
        x, y, vx, vy, size = state[0], state[1], state[2], state[3], len(pull)
        x[:size], y[:size] = sx[rows], sy[rows]
        for _ in range(10000):
            flying = 0
            for i in range(size):
                wall = right if vx[i] > 0 else left
                to_wall, to_floor = abs(wall - x[i]), max(1 - y[i], 0.0)
                hits, lands = to_wall < 0.002 * abs(vx[i]), to_floor < 0.002 * vy[i]
                bounces = hits and to_wall * vy[i] < to_floor * abs(vx[i])
                h = (to_wall if bounces else to_floor) / (abs(vx[i]) if bounces else vy[i]) if bounces or lands else 0.002
                slowing = drag[i] * np.sqrt(vx[i] * vx[i] + vy[i] * vy[i])
                x[i] += h * vx[i]
                y[i] = 1.0 if lands and not bounces else y[i] + h * vy[i]
                vx[i] = (vx[i] + h * (pull[i] - slowing * vx[i])) * (-1.0 if bounces else 1.0)
                vy[i] += h * (9.81 - slowing * vy[i])
                flying += y[i] < 1
            if flying == 0:
                break
        out[rows] = 0.025 - side[rows] * x[:size]
    return out


@compiled
def largest_shortfall(supply: Array, needs: Array) -> Array:
    """The largest of needs[j] - supply[j] for each scenario."""
    out = np.full(needs.shape[1], -1e300)
    for b in prange((len(out) + 4095) // 4096):
        top = out[b * 4096 : (b + 1) * 4096]
        for j in range(len(supply)):
            need, own = needs[j, b * 4096 : (b + 1) * 4096], supply[j]
            for i in range(len(top)):
                top[i] = max(top[i], need[i] - own)
    return out


@compiled
def largest_norm(squares: Array, xi2: Array) -> Array:
    out = np.empty(len(xi2))
    for s in prange(len(xi2)):
        top = 0.0
        for i in range(xi2.shape[1]):
            total = 0.0
            for j in range(len(squares)):
                total += xi2[s, i, j] * squares[j]
            top = max(top, total)
        out[s] = top
    return out
