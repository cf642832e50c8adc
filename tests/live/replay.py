"""A run whose agent is an operator. It tells that only what has happened, one interval at a time."""

import numpy as np
import pandas as pd

import dfenv
from dfenv.recipes.car import Car
from dfenv.recipes.sessions import given_sessions
from dfenv.simulation.case import Case


class Relay(dfenv.Agent):
    """`make(view)` gives the operator at the run's first decision. It restarts every so many intervals."""

    def __init__(self, make, scenario, path=None, restart_every=0, charges=True):
        self._make, self._path, self._restart_every, self._charges = make, path, restart_every, charges
        self._case, self.operator, self.notes = Case(scenario), None, set()

    def commit(self, view):
        self._tell(view)
        return self.operator.plan(view.time).schedule_kw.to_numpy()

    def trade(self, view):
        return view.schedule_kw[view.gate.span] + self._bid_kw(view)

    def offer(self, view):
        return view.gate.by_block(self._bid_kw(view))

    def _bid_kw(self, view):
        self._tell(view)
        return self.operator.dispatch(view.time).bids_kw[view.gate.market].to_numpy()

    def dispatch(self, view):
        self._tell(view)
        made = self.operator.dispatch(view.time)
        self.notes |= set(made.notes)
        if self._restart_every and view._now % self._restart_every == 0:
            self.operator.save(self._path)
            self.operator = dfenv.Operator.load(self._path)
        return made.setpoint

    def _tell(self, view):
        site, now = self._case.site, view._now
        if self.operator is None:
            self.operator, self._told, self._prices_told = (
                self._make(view),
                now,
                dict.fromkeys(site.prices, now - 48),
            )
            self._began = now
            self._sessions = [
                (name, *row)
                for name, car in self._case.scenario.recipes.items()
                if isinstance(car, Car)
                for row in zip(*given_sessions(car, site, [])[0], strict=True)
                if row[0] >= site.wall_clock[now].timestamp()
            ]
            self._sessions.sort(key=lambda row: row[1])
        stop = now + view.scenario.control.observe_current
        for past in range(self._told, stop):
            values = {name: own[past] for name, own in site.extras.items() if name not in site.prices}
            self.operator.measure(
                site.time[past], load_kw=site.load_kw[past], pv_kw=site.pv_kw[past], **values
            )
        self._told = max(stop, self._told)
        if (now >= view._first and (self._charges or now == view._first)) or self._began < now < view._first:
            held = {f"{name}_kwh": store.energy_kwh for name, store in view.stores.items()}
            self.operator.measure(
                site.time[now - 1], energy_kwh=view.energy_kwh, peak_kw=view.peak_kw, **held
            )
        self._tell_prices(site, now)
        # A car that arrives within the interval is told at once, and the operator is asked again.
        # A run opens with its stores as they are at its first midnight, and a policy is shown that.
        while (
            self._sessions and self._sessions[0][1] < site.wall_clock[max(now + 1, view._first)].timestamp()
        ):
            name, arrives, leaves, kwh = self._sessions.pop(0)
            self.operator.plug_in(pd.Timestamp(arrives, unit="s"), pd.Timestamp(leaves, unit="s"), kwh, name)

    def _tell_prices(self, site, now):
        known, rows = self._case.prices.source.known, {}
        for name, values in site.prices.items():
            for each in range(self._prices_told[name], known[name][now]):
                rows.setdefault(each, {})[name] = values[each]
            self._prices_told[name] = max(self._prices_told[name], known[name][now])
        for each in sorted(rows):
            self.operator.measure(site.time[each], **rows[each])


def through_operator(agent, scenario, live_scenario=None, **options):
    """The result of such a run, and the relay. With no `live_scenario`, the operator hides the future."""

    def make(view):
        stores_kwh = {name: store.energy_kwh for name, store in view.stores.items()}
        now = None if live_scenario else view.time
        return dfenv.Operator(
            agent, live_scenario or scenario, view.energy_kwh, now=now, stores_kwh=stores_kwh
        )

    relay = Relay(make, scenario, **options)
    return dfenv.evaluate(relay, scenario), relay


def assert_same_run(result, expected, tolerance=1e-6):
    for name in ("schedule_kw", "grid_kw", "energy_kwh", "total_cost"):
        np.testing.assert_allclose(
            result.trajectory[name], expected.trajectory[name], atol=tolerance, err_msg=name
        )
