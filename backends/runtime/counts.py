"""The population of the counting methods: a number for each species of the network."""

from collections.abc import Sequence

import numpy as np

from epika.backends.runtime import amounts
from epika.backends.runtime.batch import BAD_RATE, ENDLESS, Batch
from epika.backends.runtime.faults import bad_rate, values_now
from epika.backends.runtime.transfers import apply_transfer
from epika.compiler.expand.mean_field import MeanField
from epika.compiler.ir.arrays import Floats, Ints
from epika.compiler.ir.evaluate import Tape
from epika.compiler.ir.network import Network, Reaction
from epika.compiler.ir.timeline import Transfer
from epika.compiler.lower.variables import Variables
from epika.dsl.diagnostics import Code, EpikaError, error


class Counts:
    """With a `limit`, counts are real numbers."""

    def __init__(self, network: Network, variables: Variables, limit: MeanField | None) -> None:
        self._network, self._variables = network, variables
        self._reactions = limit.reactions if limit else network.reactions
        self.smooth = limit is not None
        self.instant = any(reaction.instant for reaction in self._reactions)
        self._initial = Tape([variables.declared(amount) for _, amount, _ in network.initial])
        self._slots = np.array([slot for slot, _, _ in network.initial], int)
        self._settle = [
            (slot, [to for to, _ in shares], Tape([variables.live(share) for _, share in shares]))
            for slot, shares in (limit.settle if limit else ())
        ]

    def token(self, name: str) -> int:
        return self._network.token(name)

    def begin(self, batch: Batch, runs: Ints) -> None:
        initial = self._initial(batch.values, batch.time, runs)
        for (slot, _, number), amount in zip(self._network.initial, initial, strict=True):
            span = self._network.model.inits[number].span
            if slot < len(self._network.species):
                amount = amounts.agents(amount, batch.time, span, self.smooth)
            else:
                amount = amounts.tokens(amount, span)
            batch.values[:, slot] += amount
        self._pass_on(batch, runs)

    def transfer(self, action: Transfer, batch: Batch, runs: Ints, values: Floats) -> None:
        effect = self._network.effects[action]
        wanted = amounts.agents(values[0], batch.time[runs], action.span, self.smooth, not effect.parts)
        done = apply_transfer(action, effect, batch, runs, wanted, self.smooth)
        for (name, _), each in zip(action.rewrite.tokens, values[1:], strict=True):
            batch.values[runs, self.token(name)] += done * each
        self._pass_on(batch, runs)

    def _pass_on(self, batch: Batch, runs: Ints) -> None:
        """What `inf` rules do at once to real counts."""
        for slot, targets, shares in self._settle:
            moved = batch.values[runs, slot] * shares(batch.values, batch.time, runs)
            batch.values[runs, slot] = 0.0
            for target, amount in zip(targets, moved, strict=True):
                batch.values[runs, target] += amount

    def fault(self, batch: Batch, run: int) -> EpikaError:
        time = f"at time {batch.time[run]:g}"
        if batch.status[run] == ENDLESS:
            rule = self._busiest([each for each in self._reactions if each.instant], batch, run).rules[0]
            hint = "rules at rate inf must run out of matches"
            return error(Code.ENDLESS, f"{rule.title} fires without end {time}", rule.span, hint)
        if batch.status[run] == BAD_RATE and (fault := bad_rate(self._variables, batch, run)):
            return fault
        if not self._reactions:
            return error(Code.SOLVER, f"a condition cannot be followed {time}")
        rule = self._busiest(self._reactions, batch, run).rules[0]
        hint = "a count or a rate grows without bound, or jumps back and forth"
        return error(
            Code.SOLVER, f"the run cannot go on {time}, where {rule.title} is the fastest", rule.span, hint
        )

    def _busiest(self, reactions: Sequence[Reaction], batch: Batch, run: int) -> Reaction:
        rates = [each.flow if self.smooth else each.rate for each in reactions]
        return reactions[int(np.argmax(values_now(self._variables, batch, run, rates)))]
