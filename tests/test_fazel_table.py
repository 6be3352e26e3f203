import pytest

from paper_repro.fazel_order import cd_player


@pytest.mark.slow
def test_the_chosen_row_of_table_4_5_is_matched(record):
    record("cd_player")
    _, (rank, identification, validation, nuclear_norm) = cd_player(1.556)
    assert rank == 3
    assert identification == pytest.approx(0.178, abs=0.01)
    assert validation == pytest.approx(0.187, abs=0.01)
    assert nuclear_norm == pytest.approx(0.104, abs=0.0005)
