"""Which few probes have effects of their own, on a background to which all probes add a little?

This is the Bayesian sparse linear mixed model of Zhou, Carbonetto and Stephens (2013), for a latent z of which
the outcome is a rising function:

    z = covariates + sum over j in G of b_j x_j + u + e
    b_j ~ N(0, tau s2),   u ~ N(0, eta s2 K),   K = x'x / p,   e ~ N(0, s2 I)
"""
