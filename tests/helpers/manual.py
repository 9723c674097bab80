"""Running the examples of a page of the manual, in order, in the current folder.

A block with `title=NAME` is saved as that file. A line that ends with `# keeps running` goes to the background.
`slow` blocks are left to the benchmarks, and `setup` blocks, which need a checkout, to CI itself. `by-hand` blocks
need two terminals, and are only parsed.
"""

import re
import shlex
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from hil.cli import main

PROJECT = Path(__file__).parents[2]
PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]


def blocks(page):
    for heading, text in re.findall(r"^```(\w[^\n]*)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE):
        language, _, mark = heading.partition(" ")
        yield language, mark, text


def run_examples(page, slow=False):
    """Gives the number of commands and programs run."""
    names, count = {}, 0
    with ExitStack() as servers:
        for language, mark, text in blocks(page):
            if mark.startswith("title="):
                Path(mark.removeprefix("title=")).write_text(text, "utf-8")
            elif language == "python":
                exec(text, names)
                count += 1
            elif language == "sh" and (not mark or (slow and mark == "slow")):
                for line in text.splitlines():
                    _run_line(line, servers)
                    count += 1
    return count


def _run_line(line, servers):
    program, *words = shlex.split(line, comments=True)
    if not line.endswith("# keeps running"):
        assert program == "hil", line
        assert main(words) == (1 if line.endswith("# exits 1") else 0), line
        return
    server = subprocess.Popen(
        [sys.executable, "-m", program, *words], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    servers.callback(server.wait)
    servers.callback(server.terminate)
    while "--write-bench" in words and not Path(words[words.index("--write-bench") + 1]).exists():
        assert server.poll() is None, line
        time.sleep(0.02)
