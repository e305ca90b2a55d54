"""The kinds of problem, by the variables that the model takes, and which methods suit each."""

from typing import Literal

from fastrel.errors import InputError, shown
from fastrel.model.model import Model
from fastrel.variables import Fuzzy, Normal

Kind = Literal["random", "interval", "mixed", "pbox", "fuzzy"]

# kind -> what its methods take, and the first of them to try
_KINDS: dict[Kind, tuple[str, str]] = {
    "random": ("random variables with known parameters", "failure_probability"),
    "interval": ("intervals alone", "interval_index"),
    "mixed": ("random and interval variables together", "ura"),
    "pbox": ("random variables whose parameters may be intervals", "pbox_bounds"),
    "fuzzy": ("random variables whose parameters may be fuzzy or intervals", "fuzzy_pf"),
}
_SPECIAL_CASES = {"pbox": ("random",), "fuzzy": ("random", "pbox")}


def kind_of(model: Model) -> Kind:
    if not model.random_names:
        return "interval"
    ranging, imprecise = _ranging(model), _imprecise(model)
    if ranging and imprecise:
        raise InputError(_advice_for_mix(model, shown(ranging[0]), imprecise))
    return "mixed" if ranging else "fuzzy" if _imprecise(model, Fuzzy) else "pbox" if imprecise else "random"


def suited(model: Model, method: str, takes: Kind) -> Model:
    """The model as a method for problems of the kind `takes` needs it."""
    kind = kind_of(model)
    if takes == "mixed" and kind == "random" and model.interval_names:
        return model
    if kind != takes and kind not in _SPECIAL_CASES.get(takes, ()):
        raise InputError(
            f"{method} takes {_KINDS[takes][0]}, and {_mismatch(model, kind, takes)}. "
            f"Use {_KINDS[kind][1]}, or let analyze choose."
        )
    if kind not in ("interval", "mixed") and model.interval_names:
        return model.at({name: interval.lower for name, interval in model.intervals.items()})
    return model


def _ranging(model: Model) -> list[str]:
    """An interval of zero width is a constant, unless a constraint has to be checked on it."""
    return [name for name in model.interval_names if model.intervals[name].width or model.constraints]


def _imprecise(model: Model, kind: type = object) -> list[str]:
    """The variables that g takes and that have a parameter of this kind which can vary."""

    def varies(name: str) -> bool:
        ranges = model.imprecise[name].uncertain.values()
        return any(each.lower < each.upper and isinstance(each, kind) for each in ranges)

    return [name for name in model.names if name in model.imprecise and varies(name)]


def _advice_for_mix(model: Model, interval: str, imprecise: list[str]) -> str:
    advice = (
        f"No method takes an interval variable, {interval}, together with uncertain parameters, as in "
        f"{shown(imprecise[0])}. Make {interval} a constant and run once for each of its ends, which bounds pf "
        f"if g only rises or only falls with {interval}."
    )
    marginals = (model.imprecise[name].family for name in imprecise)
    if _imprecise(model, Fuzzy) or model.joint.pairs or any(dist is not Normal for dist in marginals):
        return advice
    return (
        f"{advice} Or write {shown(imprecise[0])} as the definition mean + std*u, with interval variables for its "
        "uncertain parameters and a standard normal u, and use ura."
    )


def _mismatch(model: Model, kind: Kind, takes: Kind) -> str:
    if takes == "interval":
        return f"{shown(model.random_names[0])} is a random variable"
    if kind == "fuzzy":
        return f"{shown(_imprecise(model, Fuzzy)[0])} has a fuzzy parameter"
    if kind == "pbox":
        return f"{shown(_imprecise(model)[0])} has an uncertain parameter"
    if takes == "mixed":
        return f"g uses no {'interval' if model.random_names else 'random'} variable"
    return f"{shown((_ranging(model) or model.names)[0])} is an interval"
