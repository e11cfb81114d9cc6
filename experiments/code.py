"""A digest of the code that a result depends on."""

import ast
import hashlib
from functools import cache
from pathlib import Path

import nasr_jax

_SOURCES = Path(nasr_jax.__file__).parents[1]


@cache
def code_digest(*modules: str, root: Path = _SOURCES) -> str:
    """Of these modules and all that they import from the package. Comments and layout do not count."""
    found, names = {}, list(modules)
    for name in names:
        found[name], imported = _read(root, name)
        names += [other for other in dict.fromkeys(imported) if other not in names]
    return hashlib.sha256("".join(found[name] for name in sorted(found)).encode()).hexdigest()[:16]


@cache
def _read(root: Path, module: str) -> tuple[str, list[str]]:
    """A module's code, and the names that it imports. A name that is no module has neither."""
    path = root.joinpath(*module.split("."))
    files = [file for file in (path.with_suffix(".py"), path / "__init__.py") if file.exists()]
    tree, imported = ast.parse(files[0].read_bytes() if files else ""), []
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("nasr_jax."):
            imported += [str(node.module), *(f"{node.module}.{alias.name}" for alias in node.names)]
        elif isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = None
    return ast.unparse(tree), imported
