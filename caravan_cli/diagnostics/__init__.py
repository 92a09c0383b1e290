"""Statistics that show whether a fit can be trusted.

They cover the convergence of the chains and the residual. The summary and `caravan diagnose` use
them. The constants marked as tuned were set by trial on generated signals.
"""
