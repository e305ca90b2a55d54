"""What each method does, and where it was published."""

from collections.abc import Iterable

from fastrel.core.result import Result

_CLOPPER = (
    "Clopper CJ, Pearson ES (1934). The use of confidence or fiducial limits illustrated in the case of the "
    "binomial. Biometrika 26(4), 404-413."
)
_HASOFER = (
    "Hasofer AM, Lind NC (1974). Exact and invariant second-moment code format. Journal of the Engineering "
    "Mechanics Division (ASCE) 100(EM1), 111-121."
)
_BREITUNG = (
    "Breitung K (1984). Asymptotic approximations for multinormal integrals. Journal of Engineering Mechanics "
    "110(3), 357-366."
)
_HOHENBICHLER = (
    "Hohenbichler M, Gollwitzer S, Kruse W, et al. (1987). New light on first- and second-order reliability "
    "methods. Structural Safety 4(4), 267-284."
)
_AU = (
    "Au SK, Beck JL (2001). Estimation of small failure probabilities in high dimensions by subset simulation. "
    "Probabilistic Engineering Mechanics 16(4), 263-277."
)
_GUO = (
    "Guo J, Du X (2009). Reliability sensitivity analysis with random and interval variables. International "
    "Journal for Numerical Methods in Engineering 78(13), 1585-1617."
)
_XIAO_2011 = (
    "Xiao NC, Huang HZ, Wang Z, Pang Y, He L (2011). Reliability sensitivity analysis for structural systems in "
    "interval probability form. Structural and Multidisciplinary Optimization 44(5), 691-705."
)
_XIAO_2013 = (
    "Xiao NC, Huang HZ, Li YF, Wang Z, Zhang XL (2013). Non-probabilistic reliability sensitivity analysis of "
    "the model of structural systems with interval variables whose state of dependence is determined by "
    "constraints. Proc IMechE Part O: Journal of Risk and Reliability 227(5), 491-498. doi:10.1177/1748006X13480742"
)
_LIU = (
    "Liu H, Xiao NC (2022). Global non-probabilistic reliability sensitivity analysis based on surrogate model. "
    "Eksploatacja i Niezawodnosc - Maintenance and Reliability 24(4), 612-616. doi:10.17531/ein.2022.4.2"
)
_CHENG = (
    "Cheng L, Lu Z, Li L (2014). Global sensitivity analysis of fuzzy distribution parameter on failure "
    "probability and its single-loop estimation. Journal of Applied Mathematics 2014, article 490718."
)

Account = tuple[str, str, tuple[str, ...]]
"""A method's name, what it does, and its sources."""

_ACCOUNTS: dict[str, Account] = {
    "monte_carlo": (
        "Monte Carlo",
        "Draws random samples and counts those that fail. It assumes nothing about g, and its "
        "confidence interval is exact.",
        (_CLOPPER,),
    ),
    "importance_sampling": (
        "Importance sampling",
        "Searches for the regions of failure, draws most samples there, and weights them to undo that "
        "preference. A region that the search missed is not in the error.",
        (),
    ),
    "subset_simulation": (
        "Subset simulation",
        "Reaches a rare failure through a chain of ever rarer events, and multiplies their probabilities.",
        (_AU,),
    ),
    "failure_probability": (
        "Choice of estimator",
        "Takes a first look, and then uses counting, importance sampling or subset simulation, by what "
        "each would cost.",
        (),
    ),
    "form": (
        "FORM",
        "Finds the most likely point of failure, and replaces the limit state by its tangent plane "
        "there. It has no error estimate.",
        (_HASOFER,),
    ),
    "sorm": (
        "SORM",
        "Corrects FORM for the curvature of the limit state at the most likely point of failure, by "
        "Tvedt's, Hohenbichler's or Breitung's formula. It has no error estimate.",
        (_BREITUNG, _HOHENBICHLER),
    ),
    "hyperplane": (
        "Weighted hyperplane",
        "Fits a plane to the failed samples, and takes pf and its derivatives from the plane. For a "
        "curved g they have a bias that more samples do not remove.",
        (_XIAO_2011,),
    ),
    "pbox_bounds": (
        "Bounds over a p-box",
        "Searches the intervals of the distributions' parameters for the least and the greatest pf, by "
        "reweighting samples. The bounds are not proved. The source states the problem, and solves it by a plane.",
        (_XIAO_2011,),
    ),
    "ura": (
        "Unified reliability analysis",
        "Bounds pf by the best and the worst values of the interval variables, to first order or by sampling.",
        (_GUO,),
    ),
    "interval_index": (
        "Interval reliability index",
        "Finds the least and the greatest g within the intervals. eta is the middle of that range over "
        "its half-width: above 1 no values fail, and below -1 all do.",
        (_XIAO_2013,),
    ),
    "interval_importance": (
        "Interval importance",
        "Holds each variable at a series of values, and compares how much eta varies.",
        (_LIU,),
    ),
    "fuzzy_pf": (
        "Membership function of pf",
        "At each level of membership, searches the parameters' ranges for the least and the greatest pf.",
        (_CHENG,),
    ),
    "fuzzy_importance": (
        "Importance of fuzzy parameters",
        "Measures how far the membership function of pf shifts, on average, when a parameter is fixed.",
        (_CHENG,),
    ),
    "kriging": (
        "Kriging surrogate",
        "Calls the model at a few chosen points, and analyses a smooth fit to them. Its error is its "
        "own estimate, and no bound.",
        (),
    ),
}


def accounts_of(results: Iterable[Result]) -> list[Account]:
    """Of the methods that made the results, and of those that they used."""
    names: list[str] = []
    for result in results:
        names += [result.method, *getattr(result, "estimators", ())]
        names += ["kriging"] if getattr(result, "surrogate", None) else []
    return [_ACCOUNTS[name] for name in dict.fromkeys(names)]
