import re
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs/guides/posterior.md"


def test_the_example_sums_the_network_and_samples_the_crowd():
    names = {}
    exec(re.search(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.S)[1], names)
    assert names["faults"].exact and names["faults"]["fault 99"] > names["priors"]["fault 99"]
    assert not names["people"].exact
