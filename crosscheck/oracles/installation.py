"""Which R is used, and an environment in which nothing around a case can change its answer."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

# `make setup` writes the path of Rscript here when it has built an R of its own.
CHOSEN_R = Path(sys.prefix, "crosscheck-rscript.txt")
PROFILE_VARIABLE = "CROSSCHECK_R_PROFILE"
# The seconds that R gets for one case, unless the user says otherwise.
TIMEOUT = 300.0
_START_UP_FILES = ("R_ENVIRON_USER", "R_PROFILE_USER")
_LIBRARY_VARIABLES = ("R_LIBS", "R_LIBS_USER", "R_LIBS_SITE")
_MARK = "crosscheck: "
_PROBE_SECONDS = 120


def find_rscript() -> str | None:
    """That of R_HOME, or else the one that set-up built, or else the one on the path."""
    if home := os.environ.get("R_HOME"):
        return shutil.which("Rscript", path=str(Path(home, "bin")))
    return _chosen_rscript() or shutil.which("Rscript")


def _chosen_rscript() -> str | None:
    return shutil.which(CHOSEN_R.read_text("utf-8").strip()) if CHOSEN_R.is_file() else None


def users_environment(rscript: str) -> dict[str, str]:
    """With that R first on the path, as it would be had its environment been activated."""
    environment = dict(os.environ)
    if rscript != shutil.which("Rscript"):
        folders = [str(Path(rscript).parent), *os.get_exec_path()]
        environment["PATH"] = os.pathsep.join(folders)
    return environment


def ask_rscript(rscript: str, expression: str, *flags: str, in_place: bool = False) -> list[str]:
    """The texts that an expression gives. Unless `in_place`, R starts in an empty folder."""
    environment = users_environment(rscript)
    for name in {*_LIBRARY_VARIABLES, *_START_UP_FILES} & environment.keys():
        paths = environment[name].split(os.pathsep)
        absolute = [os.path.abspath(path) if os.path.exists(path) else path for path in paths]
        environment[name] = os.pathsep.join(absolute)
    # A start-up file may print, so the answer is marked.
    code = f"base::cat(base::paste0('\\n{_MARK}', {expression}), '\\n', sep = '')"
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as empty:
        try:
            output = subprocess.run(
                [rscript, *flags, "-e", code],
                cwd=None if in_place else empty,
                env=environment,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=_PROBE_SECONDS,
                check=False,
            ).stdout
        except (OSError, subprocess.TimeoutExpired):
            return []
    lines = os.fsdecode(output).splitlines()
    return [line.removeprefix(_MARK) for line in lines if line.startswith(_MARK)]


def uses_profile() -> bool:
    return os.environ.get(PROFILE_VARIABLE, "").lower() not in ("", "0", "no", "false")


def clean_environment(rscript: str) -> dict[str, str]:
    """For an R that reads no start-up file, and yet has the user's libraries.

    Those are asked of another R, which reads the start-up files of the user's home as usual.
    """
    expression = "c(base::R.home(), base::.libPaths())"
    answer = ask_rscript(rscript, expression, in_place=uses_profile())
    # A profile that fails must not take the default libraries with it.
    answer = answer or ask_rscript(rscript, expression, "--no-init-file")
    environment = users_environment(rscript)
    environment.pop("R_DEFAULT_PACKAGES", None)
    environment |= dict.fromkeys(_START_UP_FILES, os.devnull) | {"LANGUAGE": "en"}
    if rscript == _chosen_rscript():
        # An rpy2 that was compiled beside the R on the path would load that one's library.
        environment["RPY2_CFFI_MODE"] = "ABI"
    if answer:
        home, *libraries = answer
        environment |= dict.fromkeys(_LIBRARY_VARIABLES, os.pathsep.join(libraries))
        environment["R_HOME"] = home
    return environment


def skipped_profile_hint() -> str:
    """What to add when a package is missing, if the working folder may have its own library."""
    files = [name for name in (".Rprofile", ".Renviron") if Path(name).is_file()]
    if not files or uses_profile():
        return ""
    return (
        f" (this folder's {files[0]} was not read; if it sets the library, as renv does, pass "
        f"--r-profile or set {PROFILE_VARIABLE}=1)"
    )
