import ast
import io

import matplotlib.pyplot as plt
import nbformat
import pytest
from docs_support import ROOT

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


@each_notebook
def test_it_is_saved_without_outputs(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.outputs or cell.execution_count for cell in code_cells(notebook))


@each_notebook
@pytest.mark.warnings_fail
def test_it_runs_and_draws(path, tmp_path, monkeypatch):
    """In this process, which has the libraries loaded. A cell's last value is drawn as Jupyter would draw it."""

    def show():
        plt.savefig(picture := io.BytesIO(), format="png")
        pictures.append(picture.getvalue())
        plt.close()

    pictures, names = [], {"__name__": "notebook"}
    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", show)
    monkeypatch.chdir(tmp_path)
    for cell in code_cells(nbformat.read(path, as_version=4)):
        statements = ast.parse(cell.source)
        last = (
            statements.body.pop().value
            if isinstance(statements.body[-1], ast.Expr)
            else ast.parse("None").body[0].value
        )
        exec(compile(statements, str(path), "exec"), names)
        value = eval(compile(ast.Expression(last), str(path), "eval"), names)
        if hasattr(value, "_repr_png_"):
            pictures.append(value._repr_png_())
    assert len(pictures) >= 2 and all(picture.startswith(b"\x89PNG") for picture in pictures)
