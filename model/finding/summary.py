"""The finder's plan, for people to read."""

from collections.abc import Iterable

from tripletfit.model.base.errors import InputError
from tripletfit.model.config import Config
from tripletfit.model.finding.plan import NOT_MISSED, Link, Plan
from tripletfit.model.finding.planning import plan_of


def described_plan(config: Config) -> dict[str, dict[str, float | str]]:
    """Groups of named values. A barrel that asks nothing of the finder may serve for fitting, so it is not refused."""
    try:
        plan = plan_of(config)
    except InputError as error:
        if config.detector.has_discs or config.finder.min_hits or config.finder.seeds:
            raise
        return {"finder_plan": {"refused": str(error)}}
    stacks = sorted(pair for pair in config.detector.stacks if pair[0] < pair[1] and not plan.exhaustive)
    return {
        "finder_plan": {
            "chains": "all are fitted" if plan.exhaustive else "the best go on",
            "min_hits": config.min_hits,
            "max_hits": plan.max_hits,
            "seeds": str([[seed.inner, seed.outer] for seed in plan.seeds]),
            "stacks": str(list(map(list, stacks))),
            "sequences": len(plan.sequences),
            "triplets": len(plan.extensions),
            "stages": len(plan.stages),
        },
        "finder_sequences": {str(number): _listed(each.layers) for number, each in enumerate(plan.sequences)},
        "finder_seeds": {
            _listed((seed.inner, seed.outer)): ", ".join(_listed(each.layers) for each in seed.extensions)
            for seed in plan.seeds
        },
        "finder_links": _links(plan),
    }


def _links(plan: Plan) -> dict[str, float | str]:
    """From the layers of a chain's two hits to those in which it looks for the next."""

    def third(link: Link) -> str:
        return str(link.extension.third) + ("" if link.missed == NOT_MISSED else f" (without {link.missed})")

    onward: dict[str, dict[str, None]] = {}
    for link in (link for stage in plan.stages for link in stage.links):
        way = "outwards" if link.extension.outwards else "inwards"
        onward.setdefault(f"{way} from {link.extension.far} {link.extension.near}", {})[third(link)] = None
    return {name: ", ".join(thirds) for name, thirds in onward.items()}


def _listed(layers: Iterable[int]) -> str:
    return " ".join(map(str, layers))
