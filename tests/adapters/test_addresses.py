"""Sources as servers write them."""

import ipaddress

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import replay
from adapters.columns.addresses import networks
from tests.support import codes, make_log

ROW = pl.int_range(pl.len())


def read(*texts):
    return networks(pl.Series("ip", texts, pl.String)).to_list()


@settings(max_examples=50, deadline=None)
@given(st.ip_addresses(v=4).filter(int), st.integers(1, 65_535))
def test_every_spelling_of_an_ipv4_address_is_that_address(address, port):
    mapped = ipaddress.IPv6Address(0xFFFF << 32 | int(address))
    forms = [f"{address}", f"{address}:{port}", f"::ffff:{address}", f"::FFFF:{address}", f"[::ffff:{address}]:{port}"]
    forms += [f"::ffff:{address}:{port}", mapped.exploded, f"64:ff9b::{address}", f"{address}:{port}, 10.0.0.1"]
    assert set(read(*forms)) == {str(address)}


@settings(max_examples=50, deadline=None)
@given(st.ip_addresses(network="2000::/3"))
def test_every_spelling_of_an_ipv6_address_is_its_network(address):
    forms = [f"{address}", address.exploded.upper(), f"[{address}]:443", f"{address.exploded}:443", f"{address}%eth0"]
    (found,) = set(read(*forms, f"{address},10.0.0.1"))
    assert ipaddress.ip_network(found) == ipaddress.ip_network((address, 64), strict=False)


def test_blanks_are_blank_and_other_ids_stay():
    assert read("-", "unknown", "0.0.0.0", "::", None, "unknown, 1.2.3.4") == [None] * 6
    others = ["aa:bb:cc:dd:ee:ff", "site:7", "Smith, John", "9f86d081", "a-b"]
    assert read(*others) == others


def farm(address):
    is_bot, log = ROW % 20 == 0, make_log([0.05, 0.1], 6000)
    return log.with_columns(
        ip=pl.when(is_bot).then(address).otherwise(pl.format("11.0.{}.{}", ROW // 250, ROW % 250)),
        click=pl.when(is_bot).then(pl.col("arm") == "0").otherwise("click").cast(pl.Int8),
    )


@pytest.mark.parametrize(
    ("form", "found"),
    [("203.0.113.7:{}", ["203.0.113.7"]), ("2001:db8:1:2::{}", ["2001:db8:1:2::/64"]), ("-", [])],
)
def test_a_farm_is_one_source_and_an_ingested_log_keeps_what_was_written(cli, tmp_path, form, found):
    log = farm(pl.format(form, ROW) if "{}" in form else pl.lit(form))
    log.write_csv(tmp_path / "log.csv")
    stored = tmp_path / "log.parquet"
    assert cli("ingest", tmp_path / "log.csv", "-o", stored).code == 0
    assert pl.read_parquet(stored)["source"].to_list() == log["ip"].to_list()
    for source in (log, stored):
        result = replay.inspect(source).to_dict()
        assert [each["source"] for each in result["log"]["sources"]["suspects"]] == found
        assert not {"forwarded-addresses", "private-addresses"} & set(codes(result))


def test_forwarded_lists_and_a_column_of_private_addresses_are_warned_of():
    result = replay.inspect(farm(pl.format("203.0.113.7, 10.0.0.{}", ROW % 200))).to_dict()
    assert "forwarded-addresses" in codes(result) and result["log"]["sources"]["suspects"][0]["source"] == "203.0.113.7"
    proxies = pl.Series(["10.0.0.1:80", "172.31.0.2", "::ffff:192.168.0.3", "::1", "fd00::1", "-"] * 1000)
    assert "private-addresses" in codes(replay.inspect(make_log([0.05, 0.1], 6000).with_columns(ip=proxies)).to_dict())
