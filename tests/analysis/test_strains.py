import numpy as np
import pytest

import epika


def test_two_strains_in_three_groups_have_the_larger_spectral_radius():
    text = """%set: g {a b c}
    %table: C[g, g] {8 4 0.5  1.5 7 1  0.6 3 2}
    %agent: P(a: g, x{s i j})
    %var: b 0.04
    %var: d 0.05
    P(a{=u}, x{s/i}), P(a{=v}, x{i}) @ b * C[u, v] / 100
    P(a{=u}, x{s/j}), P(a{=v}, x{j}) @ d * C[u, v] / 100
    P(x{>=i})- @ 0.2
    %init: 100 P(a{=u})
    %init: 1 P(x{i}), P(x{j})
    %infected: P(x{>=i})"""
    radius = np.abs(np.linalg.eigvals([[8, 4, 0.5], [1.5, 7, 1], [0.6, 3, 2]])).max()
    assert pytest.approx(0.05 * radius / 0.2) == epika.parse(text).analyze().R0
