import pytest

from tests.support.tone_board import virtual_board


@pytest.fixture
def board(monkeypatch):
    with virtual_board() as board:
        monkeypatch.setenv("NERVELINK_DEVICE", board.address)
        yield board
