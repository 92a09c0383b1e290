"""Whether a fit can be trusted: convergence of the chains, and checks of the residual."""
