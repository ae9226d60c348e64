"""How Grafana 12 moves a rule's alert instances from state to state, written from its documentation.

See "Alert rule evaluation", "No Data and Error states" and "Stale alert instances" there. No Grafana runs in the tests.
"""

INTERVAL_S = 60
# With no instance to carry the outcome of a query that failed or found nothing, Grafana makes one.
OF_THE_QUERY = frozenset({("ref_id", "A")})


class RuleStates:
    """The instances of one rule, each under its set of labels."""

    def __init__(self, rule):
        self._rule = rule
        self._pending_s = int(rule["for"][:-1]) * {"s": 1, "m": 60, "h": 3600}[rule["for"][-1]]
        self._breached_since = {}  # None while an instance is Normal
        self._seen_at = {}
        self.firing = set()

    def evaluate(self, now_s, answer):
        """`answer` says by labels whether the condition holds. It is None for an error. Returns what was resolved."""
        if not answer:
            setting = self._rule["execErrState" if answer is None else "noDataState"]
            if setting in ("Error", "NoData"):  # an instance of its own fires, and the others have gone missing
                answer = {OF_THE_QUERY: True}
            else:
                last = {labels: since is not None for labels, since in self._breached_since.items()}
                last = last or {OF_THE_QUERY: False}
                answer = {"KeepLast": last, "Alerting": dict.fromkeys(last, True), "OK": dict.fromkeys(last, False)}[
                    setting
                ]
        before = set(self.firing)
        for labels, holds in answer.items():
            since = self._breached_since.get(labels)
            since = self._breached_since[labels] = (now_s if since is None else since) if holds else None
            self._seen_at[labels] = now_s
            (self.firing.add if holds and now_s - since >= self._pending_s else self.firing.discard)(labels)
        for labels, seen_s in list(self._seen_at.items()):
            if now_s - seen_s >= self._rule.get("missing_series_evals_to_resolve", 2) * INTERVAL_S:
                del self._seen_at[labels], self._breached_since[labels]
                self.firing.discard(labels)
        return before - self.firing
