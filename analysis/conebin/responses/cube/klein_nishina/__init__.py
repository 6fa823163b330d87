"""The response as an integral of the Klein-Nishina formula over the camera.

t(v, u) = ∫ dV₁ ∫ dV₂ · exp(−τ_in) · nₑ dσ/dΩ · exp(−τ_out) / r² · μ_absorption · P(v | r₁, r₂, θ)

Only τ_in and θ depend on the source, so the flights from r₁ to r₂ are summed once, by direction.

planes       the heights z₁ and z₂ at which the integrand is evaluated
sweeps       along x or y between two planes: each slope's share of the flights, by bin of w
flights      all flights by direction, bin of w and energy
shading      exp(−τ_in) in each part of the camera
measurement  from the true θ to the bin of cos θ
columns      the integral for each pixel
plan         the build, block by block
template     the integral as a way to quieten Monte Carlo on fine bins
"""
