"""The safety margins g = R − γS of a structure's points, and their correlations.

R is the resistance, S the period's extreme and γ the point's `factor`. With both normal,

    β = (μ_R − γ μ_S) / σ_g        σ_g² = σ_R² + γ² σ_S²
    ρ_ij = (cov(R_i, R_j) + γ_i γ_j cov(S_i, S_j)) / (σ_gi σ_gj)

A lognormal R = exp(λ + ζu) is replaced by its tangent at the design point, which makes these formulas FORM.
"""

import numpy as np

from spanwatch.records import Floats
from spanwatch.settings import Resistance, Structure

CERTAIN = 99.0  # stands for an infinite β, which a known load has against a fixed limit


def point_beta(structure: Structure, mean: Floats, sd: Floats) -> Floats:
    """β for extremes of that mean and standard deviation, each (m, r). NaN stays NaN."""
    return _linearise(structure, mean, sd)[0]


def margins(structure: Structure, mean: Floats, sd: Floats, correlation: Floats) -> tuple[Floats, Floats]:
    """β, (m, r), and the correlation of the margins, (m, r, r), given that of the extremes."""
    beta, α_R, α_S = _linearise(structure, mean, sd)
    ρ = _outer(α_R) * _resistance_correlation(structure) + _outer(α_S) * correlation
    diagonal = np.arange(len(structure.points))
    ρ[..., diagonal, diagonal] = np.where(np.isnan(beta), np.nan, 1.0)
    return beta, ρ.clip(-1, 1)


def _linearise(structure: Structure, mean: Floats, sd: Floats) -> tuple[Floats, Floats, Floats]:
    """β, and the shares σ_R/σ_g and γσ_S/σ_g."""
    γ = np.array([point.factor for point in structure.points])
    μ_S, σ_S = γ * mean, γ * sd
    μ_R, σ_R = np.empty_like(μ_S), np.empty_like(μ_S)
    for name, resistance in structure.resistances.items():
        own = np.array([point.resistance == name for point in structure.points])
        if resistance.distribution == "lognormal" and resistance.sigma > 0:
            μ_R[..., own], σ_R[..., own] = _tangent(resistance, μ_S[..., own], σ_S[..., own])
        else:
            μ_R[..., own], σ_R[..., own] = resistance.mean, resistance.sigma
    σ_g = np.hypot(σ_R, σ_S)
    certain = σ_g == 0
    σ_g[certain] = 1.0
    beta = np.where(certain, np.where(μ_R > μ_S, CERTAIN, -CERTAIN), (μ_R - μ_S) / σ_g)
    return np.where(np.isnan(μ_S), np.nan, beta), σ_R / σ_g, σ_S / σ_g


def _tangent(resistance: Resistance, μ_S: Floats, σ_S: Floats) -> tuple[Floats, Floats]:
    """Mean and sd of the normal variable that touches a lognormal resistance at the design point.

    There u σ_S² + ζR(R − μ_S) = 0, with R between its median and μ_S. Bisection finds it to rounding error.
    """
    ζ = np.sqrt(_log_variance(resistance))
    λ = np.log(resistance.mean) - ζ**2 / 2
    at_load = (np.log(np.maximum(μ_S, resistance.mean * 1e-100)) - λ) / ζ
    low, high = np.minimum(at_load, 0), np.maximum(at_load, 0)
    for _ in range(56):
        u = (low + high) / 2
        R = np.exp(λ + ζ * u)
        above = u * σ_S**2 + ζ * R * (R - μ_S) > 0
        low, high = np.where(above, low, u), np.where(above, u, high)
    unreachable = (μ_S <= 0) & (σ_S == 0)
    return R * (1 - ζ * u), np.where(unreachable, 0, ζ * R)


def _resistance_correlation(structure: Structure) -> Floats:
    """Between the standard normal variables behind the points' resistances."""
    ρ = np.zeros((len(structure.points),) * 2)
    for name, resistance in structure.resistances.items():
        own = np.array([point.resistance == name for point in structure.points], dtype=float)
        shared = resistance.correlation
        if resistance.distribution == "lognormal" and resistance.sigma > 0:
            shared = _log_variance(resistance, shared) / _log_variance(resistance)
        ρ += shared * _outer(own)
    np.fill_diagonal(ρ, 1.0)
    return ρ


def _log_variance(resistance: Resistance, correlation: float = 1.0) -> float:
    return np.log1p(correlation * (resistance.sigma / resistance.mean) ** 2)


def _outer(x: Floats) -> Floats:
    return x[..., :, None] * x[..., None, :]
