"""Sizing a `recorded` model. It is only ever replayed: a fitted chain knows no nights or seasons."""

import math
from dataclasses import replace

import numpy as np

from fluidq._errors import SolverError, UsageError
from fluidq._search import Reading
from fluidq._units import DAY, YEAR, Rounding, Shown, for_time, show_time
from fluidq.analytic.replay import Replay, Store
from fluidq.plan._answer import answer, unreachable
from fluidq.plan._directions import LOSSES, SHORTFALLS
from fluidq.plan._question import Question, pose
from fluidq.plan._sizing import Sizing, Spell, StoreEvidence, Year
from fluidq.plan._solved import size_by_solving
from fluidq.plan._variants import Variants
from fluidq.plan.record._evidence import WHOLE, spell_of, years_of
from fluidq.plan.record._lever import lever, measured, need, shown_as, store_of

_LISTED_YEARS = 12  # more are summed up in the notes, and listed in the report
_ONE_SPELL = 0.9  # of all that is unmet


def size_on_record(question: Question) -> Sizing:
    """Answer a question about a store, and say what its record cannot show."""
    if question.is_quantile:
        sizing = size_by_solving(question)
        return replace(sizing, shown=shown_as(sizing.model, question.key, sizing.value)(sizing.value, "up"))
    question = _from_a_likely_value(question)
    store_at = lever(question)
    _require_shown(question, store_at(question.span.start))
    readings: dict[float, float] = {}

    def read(value: float) -> Reading:
        readings[value] = measured(question, store_at(value))
        return Reading(readings[value])

    try:
        found = answer(question, read)
    except SolverError:  # on the way out to values that would not have helped, if none has
        if not readings or min(readings.values()) <= question.target:
            raise
        found = None
    if found is None or (value := found.edge.meets) is None:
        best = min(readings, key=readings.__getitem__)
        raise unreachable(question, readings[best], _why_unreachable(question, store_of(question.model_at(best))))
    model = question.model_at(value)
    store = store_of(model)
    is_of_the_whole = not question.quantity.is_from_start
    years = years_of(question, store_at, value, greatest=found.greatest) if is_of_the_whole else ()
    spell = spell_of(store) if question.quantity.measure in (*SHORTFALLS, "p_empty") else None
    show = shown_as(model, question.key, value)
    rounding: Rounding = "down" if found.greatest else "up"
    return Sizing(
        value=value,
        vary=question.vary,
        measure=str(question.quantity),
        target=question.target,
        achieved=measured(question, store),
        model=model,
        basis="replay",
        greatest=found.greatest,
        shown=show(value, rounding),
        store=StoreEvidence(years=years, spell=spell, reading=model.notes),
        notes=(*found.notes, *_about_the_store(store), *_about_the_spell(spell), *_about(years, show, rounding)),
        warnings=(*_warnings(question, store, spell), *_other_readings(question, store, value, show, found.greatest)),
    )


def _from_a_likely_value(question: Question) -> Question:
    """Where the model gives no buffer, begin with what is demanded in a day."""
    if question.role != "buffer" or question.variants.given(question.key) is not None:
        return question
    timeline = store_of(question.model_at(question.span.start)).timeline
    likely = DAY * max(timeline.mean(timeline.demand), timeline.mean(timeline.supply))
    return replace(question, span=question.span._replace(start=max(likely, question.span.start)))


def _require_shown(question: Question, store: Store) -> None:
    """A row is an average and a day one trial, so a share below one of them is not in the record."""
    quantity, timeline, target = question.quantity, store.timeline, question.target
    count, what = (len(store.model.path_starts), "days") if quantity.is_from_start else (timeline.row_count, "rows")
    if quantity.measure in ("shortfall_rate", "loss_rate"):
        finest = timeline.mean(timeline.demand if quantity.measure in SHORTFALLS else timeline.supply) / count
    else:
        finest = 0.0 if quantity.declared.type == "number" else 1 / count
    if not 0 < target < finest:
        return
    if quantity.is_from_start and count == 1:
        raise UsageError(f'the record is one path, which gives {quantity} no chance; add start.at, such as "18:00"')
    seconds = timeline.duration * finest / target
    unit = for_time(seconds)
    needed = unit(float(f"{seconds / unit.size:.2g}") * unit.size)
    raise UsageError(
        f"the record is too short to show {quantity} = {target:g}: its {count:,} {what} show nothing below "
        f"{finest:.2g}, and that target needs about {needed}. A target of 0 gives what this record itself needs"
    )


def _why_unreachable(question: Question, store: Store) -> str:
    timeline, model = store.timeline, store.model
    supply, demand = timeline.mean(timeline.supply), timeline.mean(timeline.demand)
    show = model.units.show_rate
    is_throttled = np.any(timeline.supply - timeline.demand > model.max_charge)
    causes = []
    if question.quantity.measure in LOSSES:
        if is_throttled:
            causes.append(f"A surplus above max_charge ({show(model.max_charge)}) is spilt whatever the store holds.")
        if supply > demand:
            causes.append(f"The mean supply, {show(supply)}, is above the mean demand, {show(demand)}.")
    else:
        if (peak := float((timeline.demand - timeline.supply).max())) > model.max_discharge:
            causes.append(f"The deficit reaches {show(peak)}, and max_discharge is {show(model.max_discharge)}.")
        if store.buffer < math.inf and Replay(store).passes.each[0].totals.rise < 0:
            spilt = f" and what is above max_charge ({show(model.max_charge)})" if is_throttled else ""
            losses = f", less what the store loses{spilt}," if supply >= demand else ""
            causes.append(f"The mean supply, {show(supply)},{losses[1:]} is too little for the demand, {show(demand)}.")
    guesses = (
        f"It was assumed that {doubt.assumed}; it may differ {doubt.alternative}."
        for doubt, _ in model.other_readings()
    )
    return " ".join([*causes, *_doubts(question, store), *dict.fromkeys(guesses)])


def _doubts(question: Question, store: Store) -> list[str]:
    """The model's own warnings, but none about the number that the search put in."""
    doubts = list(store.model.warnings_without(question.key))
    if question.quantity.declared.is_passage_time and question.quantity.is_chance:
        doubts += filter(None, [store.model.doubt_about_time("time in the target", question.quantity.point)])
    return doubts


def _about_the_store(store: Store) -> list[str]:
    if store.buffer == math.inf:
        return []
    replay = Replay(store)
    unmet, short, spilt = (replay.ratio(name).value for name in ("shortfall_fraction", "p_shortfall", "loss_fraction"))
    if store.start is None:
        played = "The record repeats until the level does"
    else:
        level = {0.0: "empty", math.inf: "full"}.get(store.start) or store.model.units.show_volume(store.start)
        played = f"The record is played once, from {level}"
    return [
        f"{played}. {_percent(unmet)} of the demand is unmet, in {_percent(short)} of the time, and {_percent(spilt)} "
        "of the supply is spilt."
    ]


def _about_the_spell(spell: Spell | None) -> list[str]:
    if spell is None:
        return []
    wraps = ", over the end of the record and into its start" if spell.span[1] <= spell.span[0] else ""
    share = f" It holds {_percent(spell.unmet_share)} of all that is unmet." if spell.unmet_share else ""
    return [f"The deciding spell runs from {spell.start} to {spell.end}{wraps}: {show_time(spell.seconds)}.{share}"]


def _about(years: tuple[Year, ...], show: Shown, rounding: Rounding) -> list[str]:
    if len(years) == 1:
        return ["The record holds one whole year, so it cannot show how years differ. Another may need far more."]
    if not years:
        return []

    def need_of(year: Year) -> str:
        return "none suffices" if year.need is None else show(year.need, rounding)

    if len(years) <= _LISTED_YEARS:
        return [f"Each year by itself: {'; '.join(f'{year.name}, {need_of(year)}' for year in years)}."]
    ranked = sorted(years, key=lambda year: math.inf if year.need is None else year.need)
    least, middle, most = ranked[0], ranked[len(ranked) // 2], ranked[-1]
    return [
        f"Each of the {len(years)} years by itself: from {need_of(least)} ({least.name}) to {need_of(most)} "
        f"({most.name}), with a median of {need_of(middle)}."
    ]


def _warnings(question: Question, store: Store, spell: Spell | None) -> list[str]:
    warnings = _doubts(question, store)
    timeline = store.timeline
    if timeline.duration < WHOLE * YEAR:
        warnings.append(f"The record covers {show_time(timeline.duration)}, so it cannot show the seasons.")
    if store.buffer == math.inf:
        warnings.append("No buffer was given, so this is for a store without limit; give one (--buffer).")
    if spell is None or store.buffer == math.inf:
        return warnings
    played = Replay(store).passes.each[0]
    if store.start and played.totals.rise < 0 and played.totals.level < played.level / 2:
        warnings.append(
            "The supply is too little for the demand, so this store lives on what it held at the start, and a longer "
            "record would need a larger one. Leave 'start' out to have the record repeat."
        )
    if spell.unmet_share > _ONE_SPELL and timeline.duration > 2 * WHOLE * YEAR:
        warnings.append("The answer rests on one spell. Another record of this length may need much more, or less.")
    return warnings


def _other_readings(question: Question, store: Store, value: float, show: Shown, greatest: bool) -> list[str]:
    """Size the record under each other reading that its files allow."""
    warnings = []
    for doubt, model in store.model.other_readings():
        again = pose(Variants(model), question.vary, question.quantity, question.target)
        other = need(again, lever(again), value, greatest=greatest)
        if math.isnan(other) or doubt.matters(value, other):
            warnings.append(doubt.warning(show(value), "out of reach" if math.isnan(other) else show(other)))
    return warnings


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"
