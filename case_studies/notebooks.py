"""Run the notebooks in a Jupyter kernel and store their outputs: `python case_studies/notebooks.py [FILE]`.

This is also the hook by which mkdocs shows each notebook, as it is stored, as a page of the manual.
"""

import base64
import json
import sys
from pathlib import Path

NOTEBOOKS = sorted(Path(__file__).resolve().parent.glob("*.ipynb"))


def executed(path):
    """Run a notebook in its own folder, in a new kernel of this Python."""
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(notebook, kernel_name="python3", record_timing=False, coalesce_streams=True)
    client.startup_timeout = 300
    client.execute(cwd=str(Path(path).parent))
    for cell in notebook.cells:
        if cell.cell_type == "code":  # Finished progress leaves a blank line.
            cell.outputs = [each for each in cell.outputs if each.get("data") != {"text/plain": ""}]
    return notebook


def complaints(notebook):
    """Give whatever a notebook wrote to standard error, and any other output that speaks of a warning."""
    found = []
    for output in (each for cell in notebook["cells"] for each in cell.get("outputs", ())):
        text = _text(output)
        if output.get("name") == "stderr" or "Warning" in text or "ipywidgets" in text:
            found.append(text)
    return found


def page(path):
    """Give a notebook as Markdown, and its pictures by their file names."""
    blocks, pictures = [], {}
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
        source = "".join(cell["source"])
        blocks.append(source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```")
        for output in cell.get("outputs", ()):
            if picture := output.get("data", {}).get("image/png"):
                name = f"{path.stem}-{len(pictures) + 1}.png"
                pictures[name] = base64.b64decode(picture)
                blocks.append(f"![The plot that the code above draws]({name})")
            else:
                blocks.append(f"```text\n{_text(output).rstrip()}\n```")
    blocks.append(f"This page is the notebook [`case_studies/{path.name}`]({path.name}).")
    return "\n\n".join(blocks), pictures


def on_files(files, config):
    """Add each notebook's page, its pictures and the notebook itself to the site."""
    from mkdocs.structure.files import File

    for path in NOTEBOOKS:
        text, pictures = page(path)
        for name, content in {f"{path.stem}.md": text, path.name: path.read_bytes(), **pictures}.items():
            files.append(File.generated(config, f"notebooks/{name}", content=content))
    return files


def _text(output):
    return "".join(output.get("text") or output.get("data", {}).get("text/plain", ""))


if __name__ == "__main__":
    import nbformat

    for path in sys.argv[1:] or NOTEBOOKS:
        notebook = executed(path)
        nbformat.write(notebook, path)
        print(path, *complaints(notebook), sep="\n")
