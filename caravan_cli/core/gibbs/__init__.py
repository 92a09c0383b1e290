"""The posterior of the caravan model on one wavelet level.

`single_site` is the paper's Gibbs sampler, and `blocked` is the fast default. The constants marked
as tuned were set by comparing `blocked` with long runs of `single_site` and with finer lattices.

All values are in units of the noise's standard deviation. The symbols are the paper's:

    y      the observed coefficients, y ~ N(β, 1)
    β      the true coefficients, β ~ N(0, θτ)
    θ, λ   the inverse gamma chain λ₀, θ₁, λ₁, … θₙ, whose smoothness is `a`
    τ      local shrinkage, τ ~ IG(τ_gl, τ_gl)

and three of our own: u = log θ, v = log θτ, and ρ = 1 / (1 + θτ), the share of y that is removed.
Given θτ, β is normal with mean (1 − ρ) y and variance 1 − ρ.
"""
