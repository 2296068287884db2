"""Which axis of a stored array is which.

A pattern has one letter for each axis: m for elements, n for antennas, d for draws, u for users,
v for a vector's own axis (m or n), and 1 for an axis of length one.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

from ..arrays import Array

# For each layout, the patterns of the matrix and of the vectors, in order of preference.
_LAST, _FIRST = "mn mnd mnud m", "mn dmn dumn m"
LAYOUTS = {
    "draws-last": (_LAST, "v vu vd vud 1v 1vd"),
    "draws-last-rows": (_LAST, "v uv dv uvd v1"),
    "draws-first": (_FIRST, "v uv dv duv v1 dv1 duv1"),
    "draws-first-columns": (_FIRST, "v vu dvu 1v"),
}
_WORDS = {"m": "M", "n": "Nt", "d": "draws", "u": "users", "1": "1"}
_OWN_AXES = {"G": "mn", "cascade": "mn", "h_r": "m", "h": "n"}

Shapes = Mapping[str, tuple[int, ...]]


@dataclass
class Reading:
    """A way to read the arrays of some roles ("G", "h_r", ...) on which their shapes agree."""

    layout: str
    patterns: dict[str, str]
    sizes: dict[str, int]

    @property
    def leading(self) -> str:
        """The channel's leading axes. One user is how MATLAB stacks vectors, so it is no axis."""
        return "d" * ("d" in self.sizes) + "u" * (self.sizes.get("u", 1) > 1)

    def arrange(self, role: str, array: Array) -> Array:
        """The array with its axes in the channel's order."""
        pattern, wanted = self.patterns[role], self.leading + _OWN_AXES[role]
        sizes = dict(zip(pattern, array.shape or (1,), strict=True))
        order = sorted(range(array.ndim), key=lambda axis: wanted.find(pattern[axis]))
        return array.transpose(order).reshape([sizes.get(letter, 1) for letter in wanted])

    def meaning(self, shapes: Shapes) -> tuple[str, ...]:
        """The same for two readings exactly when they give the same links."""
        one_axis = min(self.sizes.get(letter, 1) for letter in "du") == 1
        return tuple(
            "".join(
                "d" if one_axis and letter == "u" else letter
                for letter, size in zip(pattern, shapes[role], strict=False)
                if size > 1
            )
            for role, pattern in self.patterns.items()
        )

    def describe(self, names: Mapping[str, str]) -> str:
        """The reading in words, with the variables' names where they are not their roles'."""
        parts = []
        for role, pattern in self.patterns.items():
            label = role if names.get(role, role) == role else f"{role} = {names[role]}"
            parts.append(f"{label} ({', '.join(_WORDS[letter] for letter in pattern)})")
        return f"{self.layout}: {', '.join(parts)}"


def fit(layout: str, shapes: Shapes) -> Reading | None:
    """The preferred reading in this layout, if the shapes allow one."""
    matrices, vectors = (patterns.split() for patterns in LAYOUTS[layout])
    options = [
        [
            pattern.replace("v", _OWN_AXES[role])
            for pattern in (matrices if _OWN_AXES[role] == "mn" else vectors)
            if len(pattern) == max(1, len(shape))
        ]
        for role, shape in shapes.items()
    ]
    for patterns in product(*options):
        seen: dict[str, set[int]] = {"1": {1}}
        for role, pattern in zip(shapes, patterns, strict=True):
            axes = dict(zip(pattern, shapes[role] or (1,), strict=True))
            for letter, size in (dict.fromkeys(_OWN_AXES[role], 1) | axes).items():
                seen.setdefault(letter, set()).add(size)
        if any(len(s - {1} if letter in "du" else s) > 1 for letter, s in seen.items()):
            continue
        sizes = {letter: max(s) for letter, s in seen.items()}
        # Unless one array has both axes, two different counts are a mismatch, not users and draws.
        both = min(sizes.get("d", 1), sizes.get("u", 1)) > 1
        if not both or any("d" in pattern and "u" in pattern for pattern in patterns):
            return Reading(layout, dict(zip(shapes, patterns, strict=True)), sizes)
    return None


def readings(shapes: Shapes, native: str | None) -> list[Reading]:
    """The reading in the format's own layout if there is one; otherwise each distinct reading."""
    if native and (reading := fit(native, shapes)):
        return [reading]
    distinct: dict[tuple[str, ...], Reading] = {}
    for layout in sorted(LAYOUTS, key=lambda name: name.count("-")):
        if reading := fit(layout, shapes):
            distinct.setdefault(reading.meaning(shapes), reading)
    return list(distinct.values())
