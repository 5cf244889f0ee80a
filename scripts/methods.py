#!/usr/bin/env python3
"""Runs every method with its defaults on five models, and writes the table of docs/method-defaults.md."""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path

from papers import ROOT, Row, markdown, replace_table

MODELS = ["methods/flows", "methods/plants", "methods/clinics", "methods/stations", "fields/patients"]


def iterations(binary: str, model: str, method: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "answer.json"
        command = [binary, "solve", str(ROOT / "examples" / f"{model}.consort"), f"--method={method}", "--quiet"]
        command += ["--tol=1e-3", "--time-limit=60", "--threads=1", "--backend=cpu", f"--output={output}"]
        ended = subprocess.run(command, capture_output=True, text=True, check=False)
        if "cannot solve this model" in ended.stderr:
            return "—"
        if ended.returncode > 1:
            raise SystemExit(f"{' '.join(command)}\n{ended.stderr}")
        answer = json.loads(output.read_text())
    return f"{answer['iterations']:,}" if answer["status"] == "solved" else f"({answer['status']})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bin", default=str(ROOT / "target/release/consort"), help="the consort to run")
    binary = parser.parse_args().bin
    listing = subprocess.run([binary, "methods"], capture_output=True, text=True, check=True).stdout
    rows: list[Row] = [["method", *(Path(model).name for model in MODELS)]]
    for method in (line.split()[0] for line in listing.splitlines()):
        rows.append([f"`{method}`", *(iterations(binary, model, method) for model in MODELS)])
        print(*rows[-1], flush=True)
    replace_table(ROOT / "docs" / "method-defaults.md", "iterations", markdown(rows))


if __name__ == "__main__":
    main()
