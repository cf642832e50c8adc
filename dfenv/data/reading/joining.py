"""One price, or one measure of the weather, from the stretches that several files give."""

from dataclasses import replace

import numpy as np

from dfenv.data.clock import resample
from dfenv.data.reading.channels import Channel


def disagree(first: Channel, second: Channel) -> bool:
    """Whether two channels differ for more than a twentieth of the shorter one."""
    if first.starts[0] >= second.ends[-1] or second.starts[0] >= first.ends[-1]:
        return False
    step = max(first.step, second.step)
    edges = np.arange(max(first.starts[0], second.starts[0]), min(first.ends[-1], second.ends[-1]) + 1, step)
    if len(edges) < 2:
        return False
    one, other = (resample(each.values, each.starts, each.ends, edges) for each in (first, second))
    shorter = min(each.ends[-1] - each.starts[0] for each in (first, second))
    return bool(np.sum(np.abs(one - other) > 1e-5 + 1e-3 * np.abs(one)) * step > shorter / 20)


def joined(parts: list[Channel]) -> Channel:
    """The parts as one. Where several have a value, the first of them counts."""
    if len(parts) == 1:
        return parts[0]
    edges = np.unique(np.concatenate([times for part in parts for times in (part.starts, part.ends)]))
    values = np.full(len(edges) - 1, np.nan)
    for part in parts:
        first, last = np.searchsorted(edges, (part.starts[0], part.ends[-1]))
        own = resample(part.values, part.starts, part.ends, edges[first : last + 1])
        values[first:last] = np.where(np.isnan(values[first:last]), own, values[first:last])
    mean = np.average(np.nan_to_num(values), weights=np.diff(edges) * ~np.isnan(values) + 1e-300)
    others = "".join(f', then "{part.name}"' for part in parts[1:4] if part.name != parts[0].name)
    return replace(
        parts[0],
        starts=edges[:-1],
        ends=edges[1:],
        values=values,
        step=min(part.step for part in parts),
        total=float(mean),
        description=parts[0].description + others,
    )
