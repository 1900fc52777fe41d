"""Calls the desk at the URL that it is given, with the standard library alone."""
import gzip
import json
import sys
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

opener = build_opener(ProxyHandler({}))


def call(method, body=None, **headers):
    try:
        return opener.open(Request(sys.argv[1] + method, body, headers))
    except HTTPError as error:
        return error


def encode(value):
    return json.dumps(value).encode()


problem = json.load(call("fail", encode(["declared"])))
print(json.dumps([
    json.load(call("shout", encode({"text": "é😀"}))),
    json.load(call("shout", iter([b'["in ', b'chunks"]']))),
    json.load(call("shout", gzip.compress(encode(["small"])), **{"Content-Encoding": "gzip"})),
    json.load(call("repeat?" + urlencode({"text": "a é", "times": 2}))),
    int(json.load(call("big", encode([2**64 - 1])))) == 2**64 - 1,
    call("touch", b"").status,
    [json.loads(line)["item"] for line in call("count", encode([2, 1]))],
    [problem["status"], problem["name"]],
    call("shout", encode(["a" * 3_000_000])).status,
]))
