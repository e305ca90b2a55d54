"""The papers that reports cite."""

CLOPPER = (
    "Clopper CJ, Pearson ES (1934). The use of confidence or fiducial limits illustrated in the case of the "
    "binomial. Biometrika 26(4), 404-413."
)
HASOFER = (
    "Hasofer AM, Lind NC (1974). Exact and invariant second-moment code format. Journal of the Engineering "
    "Mechanics Division (ASCE) 100(EM1), 111-121."
)
BREITUNG = (
    "Breitung K (1984). Asymptotic approximations for multinormal integrals. Journal of Engineering Mechanics "
    "110(3), 357-366."
)
HOHENBICHLER = (
    "Hohenbichler M, Gollwitzer S, Kruse W, et al. (1987). New light on first- and second-order reliability "
    "methods. Structural Safety 4(4), 267-284."
)
AU = (
    "Au SK, Beck JL (2001). Estimation of small failure probabilities in high dimensions by subset simulation. "
    "Probabilistic Engineering Mechanics 16(4), 263-277."
)
GUO = (
    "Guo J, Du X (2009). Reliability sensitivity analysis with random and interval variables. International "
    "Journal for Numerical Methods in Engineering 78(13), 1585-1617."
)
XIAO_2011 = (
    "Xiao NC, Huang HZ, Wang Z, Pang Y, He L (2011). Reliability sensitivity analysis for structural systems in "
    "interval probability form. Structural and Multidisciplinary Optimization 44(5), 691-705."
)
XIAO_2013 = (
    "Xiao NC, Huang HZ, Li YF, Wang Z, Zhang XL (2013). Non-probabilistic reliability sensitivity analysis of "
    "the model of structural systems with interval variables whose state of dependence is determined by "
    "constraints. Proc IMechE Part O: Journal of Risk and Reliability 227(5), 491-498. doi:10.1177/1748006X13480742"
)
LIU = (
    "Liu H, Xiao NC (2022). Global non-probabilistic reliability sensitivity analysis based on surrogate model. "
    "Eksploatacja i Niezawodnosc - Maintenance and Reliability 24(4), 612-616. doi:10.17531/ein.2022.4.2"
)
CHENG = (
    "Cheng L, Lu Z, Li L (2014). Global sensitivity analysis of fuzzy distribution parameter on failure "
    "probability and its single-loop estimation. Journal of Applied Mathematics 2014, article 490718."
)
