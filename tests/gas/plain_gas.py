"""The gas scheme in plain NumPy, to check the kernels against."""

import numpy as np

PAD = {"periodic": "wrap", "outflow": "edge", "reflecting": "symmetric"}
NAMES = ("density", "velocity_x", "velocity_y", "velocity_z", "pressure")


def conserved(q, gamma):
    return np.array([q[0], *(q[0] * q[1:4]), q[4] / (gamma - 1) + 0.5 * q[0] * (q[1:4] ** 2).sum(0)])


def physical_flux(q, gamma, n):
    flux = conserved(q, gamma) * q[n]
    flux[n] += q[4]
    flux[4] += q[4] * q[n]
    return flux


def riemann_flux(left, right, gamma, n, solver):
    c_left, c_right = (np.sqrt(gamma * q[4] / q[0]) for q in (left, right))
    u_left, u_right = conserved(left, gamma), conserved(right, gamma)
    f_left, f_right = physical_flux(left, gamma, n), physical_flux(right, gamma, n)
    if solver == "llf":
        speed = np.maximum(abs(left[n]) + c_left, abs(right[n]) + c_right)
        return 0.5 * (f_left + f_right - speed * (u_right - u_left))
    c = np.maximum(c_left, c_right)
    low, high = np.minimum(left[n], right[n]) - c, np.maximum(left[n], right[n]) + c
    if solver == "hll":
        middle = (high * f_left - low * f_right + low * high * (u_right - u_left)) / (high - low)
    else:
        m_left, m_right = left[0] * (low - left[n]), right[0] * (high - right[n])
        contact = (right[4] - left[4] + m_left * left[n] - m_right * right[n]) / (m_left - m_right)

        def star_flux(q, u, f, speed, m):
            star = m / (speed - contact) * u / q[0]
            star[n] = star[0] * contact
            star[4] += star[0] * (contact - q[n]) * (contact + q[4] / m)
            return f + speed * (star - u)

        sides = (
            star_flux(left, u_left, f_left, low, m_left),
            star_flux(right, u_right, f_right, high, m_right),
        )
        middle = np.where(contact > 0, *sides)
    return np.where(low > 0, f_left, np.where(high < 0, f_right, middle))


def slope(a, b, limiter):
    size = {
        "moncen": np.minimum(2 * np.minimum(abs(a), abs(b)), abs(a + b) / 2),
        "minmod": np.minimum(abs(a), abs(b)),
        "constant": 0.0,
    }[limiter]
    return np.where(a * b > 0, np.sign(a) * size, 0.0)


def with_ghosts(q, boundaries):
    for axis, faces in enumerate(boundaries, 1):
        parts = []
        for side, kind in enumerate(faces):
            widths = [(2, 2) if d == axis else (0, 0) for d in range(4)]
            ghosts = np.pad(q, widths, PAD[kind]).take([[0, 1], [-2, -1]][side], axis)
            if kind == "reflecting":
                ghosts[axis] *= -1
            parts.append(ghosts)
        q = np.concatenate([parts[0], q, parts[1]], axis)
    return q


def step(q, dt, grid, gamma, limiter, solver):
    """The conserved variables after one MUSCL-Hancock step from primitives [5, x, y, z]."""
    axes = range(1, grid.dimensions + 1)
    padded = with_ghosts(q, grid.boundaries)
    slopes = {n: slope(padded - np.roll(padded, 1, n), np.roll(padded, -1, n) - padded, limiter) for n in axes}
    centre = padded.copy()
    for n, h in zip(axes, grid.spacing, strict=True):
        rate = padded[n] * slopes[n]
        rate[0] += padded[0] * slopes[n][n]
        rate[n] += slopes[n][4] / padded[0]
        rate[4] += gamma * padded[4] * slopes[n][n]
        centre -= 0.5 * dt / h * rate
    result = conserved(padded, gamma)
    for n, h in zip(axes, grid.spacing, strict=True):
        flux = riemann_flux(np.roll(centre + slopes[n] / 2, 1, n), centre - slopes[n] / 2, gamma, n, solver)
        result += dt / h * (flux - np.roll(flux, -1, n))
    return result[(slice(None), *[slice(2, -2)] * grid.dimensions)]
