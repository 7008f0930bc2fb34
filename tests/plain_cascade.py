"""The narrow cascade in plain NumPy: Eqs. (1) to (11) of docs/physics.md, with no tricks.

It shares no code with the package. Trapezoids and straight lines give it an error that falls as
1/cells². Resonances of different mediators must not coincide. Units are GeV, cm and s.
"""

import numpy as np
from scipy.integrate import cumulative_trapezoid

H0, OMEGA_M, RELICS, U_MAX = 67.36, 0.3153, 56.0, np.log(1 + 5)  # km/s/Mpc, 1, 1/cm³, 1
DEPTH_UNIT = 1.973269804e-14**2 * 2.99792458e10 * 3.0856775815e19  # (ħc)² c Mpc/km


def binned_flux(masses, mixing, mediators, spectrum, evolution, edges, cells):
    """(flavor, bin). `mediators` are pairs of m_φ and g in the mass basis; no mass may be 0.

    Each active flavor emits spectrum(E) × evolution(z), which holds the normalisation.
    """
    u, x = np.linspace(0, U_MAX, cells + 1), np.log(edges)
    hubble = H0 * np.sqrt(OMEGA_M * np.exp(3 * u) + 1 - OMEGA_M)
    content = np.abs(mixing) ** 2
    density = evolution(np.expm1(u)) / hubble  # ρ, Eq. (1)

    def free(y, n):  # N⁰ at u[n], Eq. (2)
        energy = np.exp(np.add.outer(y, u[n:] - u[n]))
        emitted = np.trapezoid(density[n:] * energy * spectrum(energy), u[n:])
        return np.multiply.outer(content[:3].sum(0), emitted)

    def read(table, v):
        return np.array([np.interp(v, u, row) for row in table])

    resonances = [
        (np.log(m_phi**2 / (2 * mass)), m_phi, np.abs(g) ** 2, k)
        for m_phi, g in mediators
        for k, mass in enumerate(masses)
    ]
    lines = []
    for y, m_phi, g2, k in sorted(resonances, key=lambda resonance: -resonance[0]):
        column = DEPTH_UNIT * RELICS * np.exp(3 * u) / hubble
        depth = np.pi * g2[:, k, None] / m_phi**2 * column  # τ, Eq. (3)
        share = -np.expm1(-depth)  # A, Eq. (4)
        incoming = np.transpose([free(y, n) for n in range(cells + 1)])  # I, Eq. (5)
        for y_s, change_s, returned_s in lines:
            v = u + y_s - y
            today = np.where(v < U_MAX, read(change_s, v), np.exp(-v) * returned_s[:, -1:])
            incoming += today - np.exp(-v) * returned_s  # Δ, Eq. (10)
        absorbed = share * incoming  # L, Eq. (6)
        yields = 2 * g2.sum(1)[:, None] / (g2.sum() or 1)  # Y, Eq. (7)
        running = cumulative_trapezoid(np.exp(u) * absorbed.sum(0), u, initial=0)
        returned = yields * running  # R, Eq. (8)
        change = np.exp(-u) * returned - absorbed  # D, Eq. (9)
        lines.append((y, change, returned))

    # Eq. (11), integrated over each bin as in Eq. (17). The free flux is smooth: a Gauss rule.
    nodes, weights = np.polynomial.legendre.leggauss(16)
    half = np.diff(x)[:, None] / 2
    number = (free(x[:-1, None] + half * (nodes + 1), 0) * half * weights).sum(-1)
    for y, change, returned in lines:
        ends = np.clip(y - x, 0, U_MAX)  # of the part of each bin that crosses the resonance
        v = np.linspace(ends[1:], ends[:-1], cells + 1, axis=-1)
        tail = returned[:, -1:] * np.exp(np.minimum(x - y, -U_MAX))
        number += np.trapezoid(read(change, v), v[None]) + np.diff(tail)
    return content @ number
