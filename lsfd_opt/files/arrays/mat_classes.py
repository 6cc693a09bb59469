"""What MATLAB's classes mean to us, in every version of its files."""

from lsfd_opt.files.variables import Variables

# For `opening`: what a damaged file is not, and the fix.
KIND = ("a MATLAB file", "Save it again with -v7 or -v7.3")
_NUMERIC = ("double", "single", "logical", "sparse", "int", "uint")
# SciPy's name for the bytes in which MATLAB keeps the insides of objects.
_HIDDEN = "__function_workspace__"


def add_variable(found: Variables, name: str, shape: tuple[int, ...], kind: str) -> None:
    """Enter a variable of this MATLAB class."""
    if name == _HIDDEN:
        return
    shape = tuple(map(int, shape))
    if not all(shape):
        found.others[name] = "empty"
    elif kind.startswith(_NUMERIC):
        found.shapes[name] = shape
    elif kind == "struct" and shape == (1, 1):
        found.others[name] = "a struct"
    elif kind in ("struct", "cell"):
        found.others[name] = f"a {kind} array {shape}"
    else:
        found.others[name] = "text" if kind == "char" else "an object"


def add_cell(
    found: Variables, name: str, shape: tuple[int, ...], entries: set[tuple[tuple[int, ...], str]]
) -> bool:
    """Enter a cell array as one array, if its `entries`, by shape and class, allow that."""
    shapes = {tuple(map(int, own)) for own, _ in entries}
    are_numbers = all(kind.startswith(_NUMERIC) for _, kind in entries)
    if not are_numbers or len(shapes) != 1 or not all(min(shapes)):
        found.others[name] = f"a cell array {shape} whose entries are not matrices of one shape"
        return False
    del found.others[name]
    found.shapes[name] = (*shape, *shapes.pop())
    found.cells.add(name)
    return True
