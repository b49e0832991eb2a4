"""Catalogues with a spectrum known in closed form."""

from pmps.mock.catalog import mock_catalog, mock_positions
from pmps.mock.model import mock_power

__all__ = ["mock_catalog", "mock_positions", "mock_power"]
