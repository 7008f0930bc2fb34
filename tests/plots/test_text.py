"""Users' text in labels."""

import pytest
from matplotlib.figure import Figure

from nusi_jax.plots.labels import label
from nusi_jax.plots.text import drawable


@pytest.mark.parametrize("text", [r"$E_\mathrm{dep}$", r"cost \$5", "a\\b, c/d", "$x$\n$y^2$", "é"])
def test_what_matplotlib_can_set_is_left_alone(text):
    assert drawable(text) == text


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        (r"d_$\nu_\mu$", r"d $\nu_\mu$"),
        (r"d_$a_b_c$", r"d $a b c$"),
        (r"d_$\textrm{x}$", r"d \$\textrm{x}\$"),
        ("d_US$", r"d US\$"),
        ("d_$$\n$x$", "d \\$\\$\n$x$"),
        ("g_ee_$", r"$g_{ee}$ (\$)"),
    ],
)
def test_any_name_can_be_drawn_beside_mathtext(name, shown):
    assert label(name, "number", 1.0).axis == shown
    figure = Figure()
    figure.text(0, 0, r"$\log_{10}$ " + shown)
    figure.draw_without_rendering()
