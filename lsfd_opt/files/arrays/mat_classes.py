"""What MATLAB's classes mean to us, in every version of its files."""

from lsfd_opt.files.variables import Variables

# For `opening`: what a damaged file is not, and the fix.
KIND = ("a MATLAB file", "Save it again with -v7 or -v7.3")
_NUMERIC = ("double", "single", "logical", "sparse", "int", "uint")


def add_variable(found: Variables, name: str, shape: tuple[int, ...], kind: str) -> None:
    """Enter a variable of this MATLAB class."""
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
