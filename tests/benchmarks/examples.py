"""The manual's examples that are too slow for the tests."""

from contextlib import chdir

from tests.helpers.manual import PAGES, blocks, run_examples


def manual(folder):
    for page in PAGES:
        if any(mark == "slow" for _, mark, _ in blocks(page)):
            (folder / page.stem).mkdir()
            with chdir(folder / page.stem):
                print(f"{page.name}: ran {run_examples(page, slow=True)} examples", flush=True)
