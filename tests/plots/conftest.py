import io
from xml.etree import ElementTree

import matplotlib
import pytest
from matplotlib.figure import Figure


@pytest.fixture
def ax():
    """Axes that are rendered after the test, since matplotlib finds most faults only then."""
    figure = Figure(layout="constrained")
    yield figure.add_subplot()
    figure.savefig(io.BytesIO(), format="png", dpi=40)


@pytest.fixture
def words():
    """The text of a picture as a reader sees it."""

    def read(ax):
        file = io.BytesIO()
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            ax.figure.savefig(file, format="svg")
        return [node.text for node in ElementTree.fromstring(file.getvalue()).findall(".//{*}text")]

    return read
