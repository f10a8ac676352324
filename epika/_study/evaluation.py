"""Runs a model for its outcomes alone, at many sets of values, which is what a study does again and again."""

import dataclasses
from collections.abc import Mapping

from epika._builds import Builds
from epika._draws import Draws
from epika._options import Options
from epika._result import Result
from epika._running.plan import make_plan, new_seed
from epika._running.simulate import simulate
from epika.compiler.ir.arrays import Floats
from epika.dsl.diagnostics import Code, Diagnostic, EpikaError, error


def no_outcomes() -> EpikaError:
    hint = "add a line such as %outcome: height peak(I)"
    return error(Code.CALL, "the model has no outcome, and no observable to take one from", hint=hint)


class Evaluator:
    """It settles on a seed and a method, and collects the distinct warnings of all its runs."""

    def __init__(self, builds: Builds, options: Options) -> None:
        if not builds.base.model.compared:
            raise no_outcomes()
        if len(options.scenarios) > 1:
            raise error(Code.CALL, "this study takes one scenario", hint="for several at once, write a+b")
        self.builds, self.seed = builds, new_seed() if options.seed is None else options.seed
        self.options = dataclasses.replace(options, seed=self.seed, comparing=True)
        self._warnings: dict[object, Diagnostic] = {}

    @property
    def warnings(self) -> list[Diagnostic]:
        return list(self._warnings.values())

    def run(self, options: Options, may_all_fail: bool = False) -> Result:
        plan = make_plan(self.builds, options)
        result, late = simulate(plan, may_all_fail)
        self.options = dataclasses.replace(self.options, method=plan.method)
        for each in (*plan.warnings, *late):
            if "seed" not in each.message:  # The study has a use for the seed, even if the method has none.
                self._warnings.setdefault((each.code, each.line, each.hint), each)
        return result

    def outcomes(self, draws: Draws, may_all_fail: bool = False) -> tuple[Result, Mapping[str, Floats]]:
        """Returns each outcome as a (draw, run) array."""
        result = self.run(dataclasses.replace(self.options, draws=draws, observe=()), may_all_fail)
        return result, {
            name: each.reshape(draws.count, -1) for name, each in (result._outcomes or {}).items()
        }
