"""Compiles suspension.c and packs it as suspension.fmu. It needs a C compiler, and FMPy for FMI's headers."""

import os
import subprocess
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

import fmpy


def build(folder: Path) -> None:
    headers, name = Path(fmpy.__file__).with_name("c-code"), f"suspension{fmpy.sharedLibraryExtension}"
    with TemporaryDirectory() as scratch:
        library, compiler = Path(scratch, name), os.environ.get("CC", "cc")
        options = ["-shared", "-fPIC", "-O2", f"-I{headers}", "-o", str(library)]
        subprocess.run([compiler, *options, str(folder / "suspension.c"), "-lm"], check=True)
        with zipfile.ZipFile(folder / "suspension.fmu", "w") as archive:
            archive.write(folder / "modelDescription.xml", "modelDescription.xml")
            archive.write(library, f"binaries/{fmpy.platform}/{name}")


if __name__ == "__main__":
    build(Path(__file__).parent)
