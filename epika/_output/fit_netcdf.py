"""Writes a fit as NetCDF-4, in the groups that ArviZ reads. Importing this loads the netCDF4 library."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from epika._arguments import base_name
from epika._output.files import replacing
from epika._output.netcdf import add_labels, legal_names, write_dataset
from epika._output.strata import strata_from_names
from epika.compiler.ir.arrays import Floats
from epika.compiler.ir.model import RuleModel

_Variable = tuple[Mapping[str, Any], Any]
"""The labels along each axis, and the values."""
_WHOLE = {"n_steps": "i8", "tree_depth": "i8", "diverging": "i1", "failed": "i1"}


def write_fit(
    path: object,
    model: RuleModel,
    provenance: Mapping[str, str],
    draws: Mapping[str, Floats],
    statistics: Mapping[str, Floats],
    terms: Mapping[str, Floats],
) -> None:
    shape = next(iter(draws.values())).shape
    sample = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
    posterior: dict[str, _Variable] = {}
    families = {name: each for name, each in strata_from_names(list(draws)).items() if name not in draws}
    for name, values in draws.items():
        if (family := families.get(base_name(name))) is None or not all(
            each in draws for each in family.names
        ):
            posterior[name] = sample, values
        elif name == family.names[0]:
            stacked = np.stack([draws[each] for each in family.names], axis=-1).reshape(*shape, *family.shape)
            posterior[base_name(name)] = sample | _axes(base_name(name), family.members), stacked
    observed: dict[str, _Variable] = {}
    for name, data in model.data.items():
        axes = _axes(name, data.strata.members if data.strata else ()) | {
            f"{name}_time": np.array(data.times)
        }
        observed[name] = axes, np.reshape([each.values for each in data.members], terms[name].shape[2:])
    groups: dict[str, Mapping[str, _Variable]] = {
        "posterior": posterior,
        "sample_stats": {
            name: (sample, each.astype(_WHOLE.get(name, "f8"))) for name, each in statistics.items()
        },
        "observed_data": observed,
        "log_likelihood": {name: _given(sample, name, observed[name], each) for name, each in terms.items()},
    }

    def fill(dataset: Any) -> None:
        dataset.setncatts(provenance)
        for title, variables in groups.items():
            if variables:
                _fill_group(dataset.createGroup(title), variables, provenance)

    with replacing(path) as file:
        write_dataset(fill, sum(each.nbytes for each in (*draws.values(), *terms.values())), file)


def _axes(name: str, members: Sequence[Sequence[str | int]]) -> dict[str, Any]:
    return {f"{name}_dim_{axis}": np.array(each) for axis, each in enumerate(members)}


def _given(sample: Mapping[str, Any], name: str, observed: _Variable, terms: Floats) -> _Variable:
    """Leaves out the rows in which every value is missing, which are no observations to cross-validate."""
    kept = ~np.isnan(observed[1]).reshape(-1, terms.shape[-1]).all(axis=0)
    axes = {**observed[0], f"{name}_time": observed[0][f"{name}_time"][kept]}
    return {**sample, **axes}, terms[..., kept]


def _fill_group(group: Any, variables: Mapping[str, _Variable], provenance: Mapping[str, str]) -> None:
    group.setncatts({"inference_library": "epika", "inference_library_version": provenance["epika_version"]})
    axes = {axis: labels for own, _ in variables.values() for axis, labels in own.items()}
    names = legal_names([*axes, *(f"{name}_" if name in axes else name for name in variables)])
    for axis, labels in axes.items():
        group.createDimension(names[axis], len(labels))
        add_labels(group, names[axis], names[axis], labels)
    for name, (own, values) in variables.items():
        title, dims = names[f"{name}_" if name in axes else name], [names[axis] for axis in own]
        variable = group.createVariable(title, values.dtype, dims, fill_value=False)
        variable[:], variable.long_name = values, name
        if values.dtype == "i1":
            variable.setncattr("dtype", "bool")  # as xarray stores one
        if len(own) > 2 and group.name == "posterior":
            variable.members = json.dumps([each.tolist() for each in list(own.values())[2:]])
