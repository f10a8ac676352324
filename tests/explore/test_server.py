"""The server of `epika explore`, without a browser: its guards, its sliders and its messages."""

import asyncio
import http.client
import json
import math
import re
from urllib.parse import urlsplit

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from tornado.httpclient import HTTPClientError, HTTPRequest
from tornado.websocket import websocket_connect

import epika
from epika._cli.main import main
from epika._explore.controls import describe
from support.explorer import SIR, exploring

pytestmark = pytest.mark.filterwarnings("ignore::epika.EpikaWarning")


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("explore")
    (folder / "m.epi").write_text(SIR)
    with exploring(folder, "m.epi") as (address, server):
        yield urlsplit(address), server
    assert [each.name for each in folder.iterdir()] == ["m.epi"]


def fetched(address, path, **headers):
    connection = http.client.HTTPConnection(address.hostname, address.port, timeout=60)
    connection.request("GET", path, headers=headers)
    response = connection.getresponse()
    return response.status, response.read().decode()


def talk(address, requests, last, **headers):
    """Sends requests once the model is loaded, and returns the messages until `last` accepts one."""

    async def converse():
        url = f"ws://{address.netloc}/socket?{address.query}"
        socket, heard = await websocket_connect(HTTPRequest(url, headers=headers)), []
        while not json.loads(await socket.read_message())["model"]:
            pass
        for request in requests:
            await socket.write_message(request if isinstance(request, str) else json.dumps(request))
        while not (heard and last(heard[-1])):
            heard.append(json.loads(await socket.read_message()))
        socket.close()
        return heard

    return asyncio.run(asyncio.wait_for(converse(), 200))


def test_it_listens_on_loopback_only(served):
    address, server = served
    listening = [each for each in psutil.Process(server.pid).net_connections() if each.status == "LISTEN"]
    assert [tuple(each.laddr) for each in listening] == [("127.0.0.1", address.port)]
    assert re.fullmatch(r"token=[\w-]{32}", address.query)


def test_the_page_needs_nothing_from_elsewhere(served):
    address, _ = served
    status, page = fetched(address, f"/?{address.query}")
    links = re.findall(r'(?:src|href)="(?!data:)([^"]*)"', page)
    assert status == 200 and len(links) > 3
    assert {fetched(address, f"/{each}")[0] for each in links} == {200}


@pytest.mark.parametrize("path", ["/", "/page.js", "/socket", "/?token=", "/?token=wrong", "/?token=%ff"])
def test_every_address_needs_the_token(served, path):
    status, text = fetched(served[0], path)
    assert (status, served[0].query[6:] in text) == (403, False)


@pytest.mark.parametrize(
    "headers", [{"Origin": "http://example.org"}, {"Origin": "null"}, {"Host": "example.org"}]
)
def test_another_origin_is_refused_even_with_the_token(served, headers):
    address, _ = served
    assert fetched(address, f"/?{address.query}", **headers)[0] == 403
    with pytest.raises(HTTPClientError, match="403"):
        talk(address, [], bool, **headers)


def test_no_other_file_is_served(served):
    address, _ = served
    for name in ("m.epi", "../server.py", "%2e%2e/server.py"):
        assert fetched(address, f"/{name}?{address.query}")[0] == 404


def test_bad_requests_get_errors_and_leave_the_server_working(served):
    requests = ["{", "[]", {"type": []}, {"type": "run", "id": 1, "params": {"bta": 1}}]
    [*_, answer] = talk(served[0], requests, lambda each: each["type"] == "run")
    assert "no variable 'bta'" in answer["error"] and "beta" in answer["error"]


def test_draws_leave_a_changed_variable_alone_and_the_command_says_so(served):
    request = {"type": "run", "priors": True, "runs": 8, "params": {"beta": 0.4}}
    answer = talk(served[0], [request], lambda each: each["type"] == "run")[-1]
    assert answer["command"] == "epika run m.epi --method ode --set beta=0.4 --draws 8 --seed 1 --summary"
    expected = epika.parse(SIR).run(params={"beta": 0.4}, draws=8, seed=1)["I"].mean(axis=0)
    assert answer["panels"][0]["curves"][0]["mean"] == pytest.approx(expected)


def test_a_slow_run_shows_progress_and_the_next_change_cancels_it(served):
    address, _ = served
    endless = {"type": "run", "id": 1, "method": "ssa", "runs": 10**7, "params": {"N": 10**5}}

    async def converse():
        socket = await websocket_connect(f"ws://{address.netloc}/socket?{address.query}")
        while not json.loads(await socket.read_message())["model"]:
            pass
        await socket.write_message(json.dumps(endless))
        while not (message := json.loads(await socket.read_message()))["done"]:
            pass
        assert (message["type"], message["runs"]) == ("progress", 10**7)
        await socket.write_message(json.dumps({"type": "run", "id": 2}))
        while (message := json.loads(await socket.read_message()))["type"] == "progress":
            pass
        return message

    answer = asyncio.run(asyncio.wait_for(converse(), 200))
    assert (answer["id"], answer["method"]) == (2, "ode")


def sliders(lines):
    return {each["name"]: each for each in describe(epika.parse(SIR + lines)._builds)["variables"]}


def test_each_plain_variable_has_a_slider_with_the_range_of_its_prior():
    found = sliders(
        "%var: k 2 // waning\n%prior: k ~ exponential(10)\n%var: never inf\n%var: v[u in 1..2] 0.5"
    )
    assert list(found) == ["N", "beta", "gamma", "k", "never", "v[1]", "v[2]"]
    assert (found["gamma"]["low"], found["gamma"]["high"]) == (0.05, 0.4)
    assert (found["k"]["high"], found["k"]["help"]) == (
        pytest.approx(-10 * math.log(0.005), rel=0.01),
        "waning",
    )


@given(st.floats(-1e299, 1e299))
def test_a_slider_holds_its_value_and_can_move(value):
    slider = sliders(f"%var: k {value!r}")["k"]
    assert slider["low"] <= value <= slider["high"] and 0 < slider["step"] < math.inf


@pytest.mark.parametrize(
    "arguments",
    [
        ["absent.epi"],
        ["sir", "--port", "x"],
        ["sir", "--method", "euler"],
        ["sir", "--set", "q=1"],
        ["sir", "--scenario", "q"],
    ],
)
def test_a_wrong_call_is_reported_before_anything_is_served(arguments, capsys):
    assert main(["explore", *arguments, "--no-browser"]) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err[:11]) == ("", "error[E501]")


def test_a_port_that_is_taken_is_reported(served, capsys):
    assert main(["explore", "sir", "--no-browser", "--port", str(served[0].port)]) == 2
    assert f"cannot listen on port {served[0].port}" in capsys.readouterr().err
