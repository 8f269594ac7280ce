"""How far apart mixands are."""

from gsf_localization.filter.kernels import kernels
from gsf_localization.filter.mixture import Mixture
from gsf_localization.measurements import Array
from gsf_localization.models.state import POSITION


def squared_separations(mixture: Mixture, other: Mixture, row: int) -> Array:
    """(N,), of each mixand's position from that of one of ``other``, in standard deviations."""
    gaps = other.means[row, POSITION] - mixture.means[:, POSITION]
    spreads = (
        mixture.covariances[:, POSITION, POSITION] + other.covariances[row, POSITION, POSITION]
    )
    return kernels.normalised_squares(gaps, spreads)
