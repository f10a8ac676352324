"""Writes out the partners of `[_]` and `[site.Agent]`.

KaSim miscounts or fails where such a partner could be another agent of the pattern, or another's partner.
"""

import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from epika.backends.exports.kappa.bonds import bond_tests, ends, tested
from epika.backends.exports.kappa.matches import overlap
from epika.compiler.ir.links import BondEnd, Edge
from epika.compiler.ir.model import RuleModel
from epika.compiler.ir.patterns import Part, Pattern, Rewrite, Test
from epika.dsl import limits
from epika.dsl.diagnostics import Span


class Partners:
    def __init__(self, model: RuleModel) -> None:
        self._model = model

    def may_coincide(self, rewrite: Rewrite) -> bool:
        kinds = Counter(part.pattern.agent_type for part in rewrite.parts)
        for place, test in self._unnamed(rewrite):
            own = rewrite.parts[place].pattern.agent_type
            partners = {other.agent_type for _, _, other in self._bonds(own, test)}
            if any(kinds[kind] > (kind == own) for kind in partners):
                return True
            kinds.update(partners)
        return False

    def cases(self, rewrite: Rewrite, span: Span) -> list[Rewrite]:
        """Each match of the rewrite is a match of just one of them."""
        if not self.may_coincide(rewrite):
            return [rewrite]
        found = list(itertools.islice(self._named(rewrite), limits.OVERLAPS + 1))
        limits.check(len(found), limits.OVERLAPS, "Kappa patterns for the partners of [_]", span)
        return found

    def _held(self, rewrite: Rewrite) -> set[tuple[int, int]]:
        return {(at, end.site) for edge in tested(rewrite.edges) for at, end in ends(self._model.links, edge)}

    def _unnamed(self, rewrite: Rewrite) -> list[tuple[int, Test]]:
        held = self._held(rewrite)
        return [
            (place, test)
            for place, part in enumerate(rewrite.parts)
            for test in bond_tests(self._model.agent_types, part.pattern)
            if test.low > 0 and (place, test.site) not in held
        ]

    def _bonds(self, kind: int, test: Test) -> Iterator[tuple[int, bool, BondEnd]]:
        """Each link that passes the test, whether this agent is its first end, and its other end."""
        for number, pair in enumerate(link.ends for link in self._model.links):
            assert pair is not None
            for own, other in dict.fromkeys((pair, pair[::-1])):
                if (own.agent_type, own.site) == (kind, test.site) and test.low <= own.value <= test.high:
                    yield number, own == pair[0], other

    def _named(self, rewrite: Rewrite) -> Iterator[Rewrite]:
        unnamed, held = self._unnamed(rewrite), self._held(rewrite)
        if not unnamed:
            yield rewrite
            return
        place, test = unnamed[0]
        for link, first, (kind, site, value) in self._bonds(rewrite.parts[place].pattern.agent_type, test):
            wider, bound = _with_another(rewrite, kind), Pattern(kind, (Test(site, value, value),))
            for at, part in enumerate(wider.parts):
                if at == place or (at, site) in held or not overlap(part.pattern, bound):
                    continue
                freed = (place, test.site) in rewrite.frees or (at, site) in rewrite.frees
                cut = freed or part.removed or rewrite.parts[place].removed
                edge = Edge(*((place, at) if first else (at, place)), (link,), "cut" if cut else "test")
                case = rewrite if at < len(rewrite.parts) else wider
                yield from self._named(replace(case, edges=(*case.edges, edge)))


def _with_another(rewrite: Rewrite, kind: int) -> Rewrite:
    """It also matches any agent of that kind."""
    last = len(rewrite.parts)
    edges = tuple(
        edge._replace(first=edge.first + (edge.first >= last), second=edge.second + (edge.second >= last))
        for edge in rewrite.edges
    )
    return replace(rewrite, parts=(*rewrite.parts, Part(Pattern(kind))), edges=edges)
