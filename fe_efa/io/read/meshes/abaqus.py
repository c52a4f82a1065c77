"""The nodes, elements and sets of Abaqus input files."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fe_efa.errors import InputError, warn
from fe_efa.io.read.meshes.content import Content, ElementBlock
from fe_efa.support.arrays import Array

# Patterns of element types, by their dimension. The number in a type counts its nodes.
_TYPE_PATTERNS = {
    3: r"(?:[ADQ]?C|DCC|EC)3D(\d+)",
    2: r"(?:CPS|CPEG?|CAX|[AD]C2D|ACAX|DCAX|M3D|R3D|SFM3D|DS|S)(\d+)",
    1: r"(?:T[23]D|[AD]C1D|R2D)(\d+)",
}
_IRREGULAR = {
    "STRI3": (2, 3), "STRI65": (2, 6), "B21": (1, 2), "B31": (1, 2), "B22": (1, 3), "B32": (1, 3),
}  # fmt: skip
_SHAPES = {
    1: {2: "interval", 3: "interval"},
    2: {3: "triangle", 6: "triangle", 4: "quadrilateral", 8: "quadrilateral", 9: "quadrilateral"},
    3: {4: "tetrahedron", 10: "tetrahedron", 8: "hexahedron", 20: "hexahedron", 6: "prism",
        15: "prism", 5: "pyramid"},
}  # fmt: skip
# The corners of the faces S1, S2, ... of each shape.
_FACES: dict[str, list[tuple[int, ...]]] = {
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quadrilateral": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetrahedron": [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)],
    "hexahedron": [(0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2),
                   (2, 6, 7, 3), (3, 7, 4, 0)],
}  # fmt: skip
_FACE_SHAPES = {2: "interval", 3: "triangle", 4: "quadrilateral"}
_DEEPEST = 10  # the deepest nesting of included files


@dataclass(frozen=True)
class _Card:
    """A keyword, its parameters, and the cells of the lines under it."""

    keyword: str
    options: dict[str, str]
    rows: list[list[str]] = field(default_factory=list)

    @property
    def cells(self) -> list[str]:
        return [cell for row in self.rows for cell in row]


class _Sets(defaultdict[str, list[int]]):
    """Node or element labels by the name of their set, in which letter case does not count."""

    def __init__(self) -> None:
        super().__init__(list)

    def named(self, name: str) -> list[int]:
        return self[next((known for known in self if known.lower() == name.lower()), name)]

    def labels(self, cell: str) -> list[int]:
        """The labels that a data cell stands for: its own number, or those of the set it names.

        An instance's name may come first, as in "Strip-1.STEEL".
        """
        name = cell.rpartition(".")[2]
        return [int(name)] if name.isdigit() else list(self.named(name))

    def add(self, name: str, card: _Card) -> None:
        if "GENERATE" in card.options:
            for first, last, *step in card.rows:
                self.named(name).extend(range(int(first), int(last) + 1, *map(int, step)))
        else:
            self.named(name).extend([label for cell in card.cells for label in self.labels(cell)])


def read_abaqus(path: Path) -> Content:
    """Read an Abaqus file with one part. Its element sets, node sets and surfaces become groups."""
    cards = _cards(path)
    points: dict[int, list[float]] = {}
    tables = []  # pairs of a shape and its rows: an element's label, then its nodes' labels
    element_sets = _Sets()
    node_sets = _Sets()
    for card in _of_the_part(cards):
        if card.keyword == "NODE":
            own = {int(row[0]): [*map(float, row[1:4]), 0.0, 0.0][:3] for row in card.rows}
            points |= own
            node_sets.named(card.options.get("NSET", "")).extend(own)
        elif card.keyword == "ELEMENT":
            shape, count = _kind(card.options.get("TYPE", "").upper())
            table = np.array(card.cells, dtype=np.int64).reshape(-1, count + 1)
            tables.append((shape, table))
            element_sets.named(card.options.get("ELSET", "")).extend(table[:, 0].tolist())
        elif card.keyword == "ELSET":
            element_sets.add(card.options["ELSET"], card)
        elif card.keyword == "NSET":
            node_sets.add(card.options["NSET"], card)
            members = element_sets.named(card.options["ELSET"]) if "ELSET" in card.options else []
            for _, table in tables:
                of_members = table[np.isin(table[:, 0], members), 1:]
                node_sets.named(card.options["NSET"]).extend(of_members.ravel().tolist())
    labels = np.array(sorted(points), dtype=np.int64)
    x = np.array([points[label] for label in labels.tolist()]).reshape(-1, 3)
    x = _as_instance(x, cards)
    blocks = []
    for shape, table in tables:
        nodes = _indices(table[:, 1:], labels)
        if shape == "interval" and nodes.shape[1] == 3:
            nodes = _ends_first(nodes, x)
        rows = {name: np.flatnonzero(np.isin(table[:, 0], s)) for name, s in element_sets.items()}
        blocks.append(
            ElementBlock(shape, nodes, None, {n: r for n, r in rows.items() if n and len(r)})
        )
        blocks += _surfaces(cards, element_sets, shape, table[:, 0], nodes)
    groups = {name: _indices(np.array(s, int), labels) for name, s in node_sets.items() if name}
    return Content(x, blocks, groups)


def _lines(path: Path, depth: int = 0) -> Iterator[str]:
    """The lines of the file and of the files that it includes, without comments."""
    if not path.is_file() or depth > _DEEPEST:
        raise InputError(f"the file {path}, which it includes, does not exist or includes itself")
    for line in path.read_text("utf-8-sig", errors="replace").splitlines():
        included = re.match(r"(?i)\*\w.*\binput\s*=\s*\"?([^,\"]+)", line)
        if line.strip() and not line.lower().startswith(("**", "*include")):
            yield line.strip()
        if included:
            yield from _lines(path.parent / included[1].strip(), depth + 1)


def _cards(path: Path) -> list[_Card]:
    cards: list[_Card] = []
    for line in _lines(path):
        cells = [cell.strip(' \t"') for cell in line.rstrip(",").split(",")]
        if line.startswith("*"):
            pairs = (cell.partition("=") for cell in cells[1:])
            options = {key.strip().upper(): value.strip(' "') for key, _, value in pairs}
            cards.append(_Card(cells[0][1:].upper(), options))
        elif cards:
            cards[-1].rows.append(cells)
    keywords = [card.keyword for card in cards]
    if keywords.count("PART") > 1 or keywords.count("INSTANCE") > 1:
        raise InputError("it has several parts: merge them, or write it without parts")
    if made := {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY"} & set(keywords):
        raise InputError(f"it makes its mesh with *{min(made)}: list its nodes and elements")
    if any(card.keyword == "SYSTEM" and card.rows for card in cards):
        warn(f"{path.name} sets a local coordinate system, which is ignored")
    return cards


def _of_the_part(cards: list[_Card]) -> list[_Card]:
    """The cards without an assembly's reference points and their sets, which reuse labels."""
    keywords = [card.keyword for card in cards]
    if "END INSTANCE" not in keywords:
        return cards
    end = keywords.index("END INSTANCE")
    return cards[:end] + [
        card
        for card in cards[end:]
        if card.keyword in ("ELSET", "NSET")
        and ("INSTANCE" in card.options or not any(map(str.isdigit, card.cells)))
    ]


def _kind(name: str) -> tuple[str, int]:
    """The shape and the number of nodes of an element type."""
    dim, count = _IRREGULAR.get(name.removesuffix("H"), (0, 0))
    for dimension, pattern in _TYPE_PATTERNS.items():
        if found := re.match(pattern, name):
            dim = dimension
            count = int(found[1])
    if count not in _SHAPES.get(dim, {}):
        raise InputError(f"it has elements of the type '{name}', which is not supported")
    return _SHAPES[dim][count], count


def _as_instance(x: Array, cards: list[_Card]) -> Array:
    """The part's points, translated and then rotated as its instance says."""
    from scipy.spatial.transform import Rotation

    rows = [
        np.array(row, float) for card in cards if card.keyword == "INSTANCE" for row in card.rows
    ]
    if rows:
        x = x + np.pad(rows[0], (0, 3 - len(rows[0])))
    if len(rows) > 1:
        start = rows[1][:3]
        axis = rows[1][3:6] - start
        turn = Rotation.from_rotvec(axis / np.linalg.norm(axis) * rows[1][6], degrees=True)
        x = start + turn.apply(x - start)
    return x


def _indices(wanted: Array, labels: Array) -> Array:
    unknown = wanted[~np.isin(wanted, labels)]
    if len(unknown):
        raise InputError(f"it uses the node {unknown[0]}, which it does not define")
    return np.searchsorted(labels, wanted)


def _ends_first(nodes: Array, x: Array) -> Array:
    """Reorder 3-node lines so that the middle node is last. Abaqus has it second, meshio last."""
    first, second, third = x[nodes].swapaxes(0, 1)
    is_second = np.linalg.norm(second - first, axis=1) < np.linalg.norm(third - first, axis=1)
    return np.where(is_second[:, None], nodes[:, [0, 2, 1]], nodes)


def _is_of_nodes(surface: _Card) -> bool:
    return surface.options.get("TYPE", "ELEMENT").upper() != "ELEMENT"


def _surfaces(
    cards: list[_Card], sets: _Sets, shape: str, labels: Array, nodes: Array
) -> list[ElementBlock]:
    """The faces of the named surfaces that lie on the elements with these labels and nodes."""
    blocks = []
    for card in cards:
        if card.keyword != "SURFACE" or shape not in _FACES or _is_of_nodes(card):
            continue
        for members, *side in card.rows:
            number = re.fullmatch(r"[SE]([1-6])", "".join(side).upper())
            # Without a number all faces are meant, of which only those on the boundary count.
            faces = _FACES[shape] if number is None else [_FACES[shape][int(number[1]) - 1]]
            rows = np.flatnonzero(np.isin(labels, sets.labels(members)))
            group = {card.options["NAME"]: np.arange(len(rows))}
            blocks += [
                ElementBlock(_FACE_SHAPES[len(c)], nodes[rows][:, c], None, group) for c in faces
            ]
    return blocks
