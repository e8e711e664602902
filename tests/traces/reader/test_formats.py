"""The same requests in the shape of each tool's log, and of logs that no entry describes."""
# ruff: noqa: E501

import json

import pytest

from bmapq.traces.reader.formats import FORMATS
from tests.traces.reader.requests import REQUESTS, assert_the_requests, each, iso, stamp

pytestmark = pytest.mark.filterwarnings("error")
GET = '"GET /cart?a=1&b=2 HTTP/1.1"'
AGENT = '"-" "Mozilla/5.0 (X11; Linux) like Gecko"'


def common(ms):
    return f"192.0.2.7 - - [{stamp(ms)} +0000] {GET} 200 512"


def balanced(ms, r):
    return f"{iso(ms)} app/lb/5 192.0.2.7:28 10.0.0.1:80 0.000 {r.s} 0.000 200 200 34 366 {GET}"


def caddy(r, **more):
    return {"ts": r.end / 1000, "msg": "handled request", "duration": r.s, "status": 200, **more}


def report(r):
    return f"REPORT RequestId: a{r.n}\tDuration: {r.ms}.00 ms\tBilled Duration: {r.ms + 1} ms\t"


def jaeger(r):
    parent = [{"refType": "CHILD_OF", "traceID": f"t{r.n}", "spanID": "a"}]
    span = {"traceID": f"t{r.n}", "operationName": "x", "logs": [{"timestamp": r.start * 1000}] * 2}
    return [
        span
        | {"spanID": "b", "startTime": r.start * 1000 + 5, "duration": 9, "references": parent},
        span | {"spanID": "a", "startTime": r.start * 1000, "duration": r.ms * 1000},
    ]


def zipkin(r):
    span = {"traceId": f"t{r.n}", "localEndpoint": {"serviceName": "shop"}}
    root = span | {"id": "a", "timestamp": r.start * 1000, "duration": r.ms * 1000}
    return [root, span | {"id": "b", "parentId": "a", "timestamp": r.end * 1000, "duration": 7}]


def otlp(r):
    """One service's own spans: the caller's, which are the roots, are not in the file."""
    span = {"traceId": f"t{r.n}", "startTimeUnixNano": f"{r.start}000000"}
    span |= {"endTimeUnixNano": f"{r.end}000000", "events": [{"timeUnixNano": f"{r.end}000000"}]}
    spans = [
        span | {"spanId": "b", "parentSpanId": "a"},
        span | {"spanId": "c", "parentSpanId": "b"},
    ]
    service = {"attributes": [{"key": "service.name", "value": {"stringValue": "shop"}}]}
    return {"resourceSpans": [{"resource": service, "scopeSpans": [{"spans": spans}]}]}


def k6(r, metric):
    return {"type": "Point", "metric": metric, "data": {"time": iso(r.end), "value": r.ms}}


def document(wrap, write, **options):
    return json.dumps(wrap([write(r) for r in REQUESTS]), **options)


# fmt: off
TOOLS = [
    ("HAProxy's HTTP", each(
        lambda r: f"{iso(r.end)} lb haproxy[8]: 192.0.2.7:40 [{stamp(r.start)}] web~ app/s1 "
                  f"3/40/1/{r.ms}/{r.ms + 44} 200 512 - - ---- 1/1/0/0/0 0/0 {{a|b}} {GET}",
        noise="2026-03-02T10:00:00Z lb haproxy[8]: Server app/s2 is DOWN, reason: timeout.")),
    ("HAProxy's TCP", each(
        lambda r: f"192.0.2.7:40 [{stamp(r.start)}] db db/s1 0/0/{r.ms} 212 -- 0/0/0/0/3 0/0")),
    ("Envoy", each(
        lambda r: f'[{iso(r.start)}] {GET} 200 - 154 0 {r.ms} 10 "192.0.2.7" "curl" "id" "h" "u"',
        noise="[2026-03-02 10:00:00.000][1][info][main] starting main dispatch loop")),
    ("Envoy", each(
        lambda r: f'[{iso(r.start)}] {GET} 200 - via_upstream - "-" 0 135 {r.ms} 4 "-" "curl"')),
    ("Envoy", each(
        lambda r: {"duration": str(r.ms), "upstream_cluster": "a", "timestamp": iso(r.start)})),
    ("Application Load", each(
        lambda r: f'https {balanced(r.end, r)} "curl" - - arn "Root=1" "-" "-" 0 {iso(r.start)} "f"')),
    ("Application Load", each(lambda r: f'h2 {balanced(r.end, r)} "curl" - - arn "Root=1"')),
    ("Classic Load", each(lambda r: f'{balanced(r.start, r)} "curl" - -')),
    ("Traefik", each(lambda r: f'{common(r.start)} {AGENT} {r.n} "a@docker" "http://b" {r.ms}ms')),
    ("Traefik", each(
        lambda r: {"Duration": r.ms * 10**6, "OriginDuration": 5, "StartLocal": iso(r.start),
                   "StartUTC": iso(r.start), "time": iso(r.end)},
        noise={"level": "info", "msg": "Configuration loaded", "time": iso(0)})),
    ("ingress", each(lambda r: f"{common(r.end)} {AGENT} 80 {r.s:.3f} [shop-80] [] 10.0.0.1:80")),
    ("NGINX", each(
        lambda r: {"time_iso8601": iso(r.end), "remote_addr": "::1", "request_time": f"{r.s:.3f}"})),
    ("Squid", each(
        lambda r: f"{r.end / 1000:.3f} {r.ms:6} 192.0.2.7 TCP_MISS/200 51 GET http://a/ - DIRECT/a")),
    ("Heroku", each(
        lambda r: f'{iso(r.end)} heroku[router]: at=info method=GET path="/" dyno=web.1 '
                  f"connect=1ms service={r.ms}ms status=200",
        noise=f"{iso(REQUESTS[0].start)} app[web.1]: user=4 action=login")),
    ("Google Cloud", document(list, lambda r: {
        "httpRequest": {"latency": f"{r.s}s"}, "receiveTimestamp": iso(r.end + 99),
        "timestamp": iso(r.start)}, indent=1)),
    ("W3C", each(
        lambda r: f"{iso(r.end)[:10]} {iso(r.end)[11:-1]} GET /a {r.ms} 200",
        head="#Software: Microsoft Internet Information Services 10.0",
        noise="#Date: 2026-03-02 10:00:00\n#Fields: date time cs-method cs-uri-stem time-taken sc-status")),
    ("W3C", each(
        lambda r: f"{iso(r.end)[:10]}\t{iso(r.end)[11:-1]}\tAMS1\t200\t{r.s:.3f}\t0.001",
        head="#Version: 1.0\n#Fields: date time x-edge-location sc-status time-taken time-to-first-byte")),
    ("Caddy", each(
        lambda r: f"{iso(r.end + 3)} stdout F {json.dumps(caddy(r, logger='http.log.access.log0'))}",
        noise=f"{iso(0)} stderr F {json.dumps(caddy(REQUESTS[0], logger='http.log.error'))}")),
    ("Caddy", each(lambda r: {"log": json.dumps(caddy(r)) + "\n", "time": iso(r.end + 3)},
                   noise={"log": "starting\n", "time": iso(0)})),
    ("Lambda", each(
        lambda r: [f'"START RequestId: a{r.n} Version: 1\n",{r.start}', f'"{report(r)}\n",{r.end}'],
        head="message,timestamp")),
    ("Lambda", each(lambda r: [f"{iso(r.start)} 2026/03/02/[$LATEST]ab START RequestId: a{r.n}",
                               f"{iso(r.end)} 2026/03/02/[$LATEST]ab {report(r)}"])),
    ("Lambda", document(lambda events: {"events": events}, lambda r: {
        "ingestionTime": r.end + 900, "timestamp": r.end, "message": report(r)})),
    ("Lambda", each(lambda r: [
        {"time": iso(r.start), "type": "platform.start", "record": {"requestId": r.n}},
        {"time": iso(r.end), "type": "platform.report",
         "record": {"requestId": r.n, "metrics": {"durationMs": r.ms, "billedDurationMs": 999}}}])),
    ("Lambda", each(lambda r: f"{iso(r.end)},a{r.n},{r.ms},{r.ms + 1}",
                    head="@timestamp,@requestId,@duration,@billedDuration")),
    ("Pino", each(lambda r: [{"time": r.start, "reqId": r.n, "req": {"method": "GET"}},
                             {"time": r.end, "reqId": r.n, "res": {"statusCode": 200}, "responseTime": r.ms}])),
    ("Lambda", each(lambda r: [f'{r.start},s/1,"START RequestId: a{r.n}\n"', f'{r.start},s/1,"# a\n\tx=1 y=2\n#b"',
                               f'{r.end},s/1,"{report(r)}\n"'], head="when,stream,entry")),
    ("Vegeta", each(lambda r: f"{r.start}000000,200,{r.ms}000000,0,612,,,,{r.n},GET,http://a/")),
    ("Gatling", each(lambda r: [f"USER\tshop\tSTART\t{r.start}",
                                f"REQUEST\t\tcart\t{r.start}\t{r.end}\tOK\t "])),
    ("HAR", document(
        lambda entries: {"log": {"pages": [{"startedDateTime": iso(0)}] * 2, "entries": entries}},
        lambda r: {"startedDateTime": iso(r.start), "time": r.ms, "timings": {"wait": 3},
                   "request": {"headers": [{"name": "a", "value": "b"}] * 3}}, indent=2)),
    ("JMeter", each(
        lambda r: [f"{r.start},{r.ms},cart,200,OK,3", f"{r.start},4,cart-0,302,Found,3",
                   f'{r.start},999,all,200,"Number of samples in transaction : 1, failing : 0",0'],
        head="timeStamp,elapsed,label,responseCode,responseMessage,Latency")),
    ("JMeter", each(lambda r: f'<httpSample t="{r.ms}" lt="0" ts="{r.start}" lb="cart" rc="200"/>',
                    head='<?xml version="1.0" encoding="UTF-8"?>\n<testResults version="1.2">')),
    ("k6", each(lambda r: [f"{r.end},1,http_reqs", f"{r.end},{r.ms},http_req_duration"],
                head="timestamp,metric_value,metric_name")),
    ("k6", each(lambda r: [k6(r, "http_reqs"), k6(r, "http_req_duration"), k6(r, "vus")],
                head={"type": "Metric", "metric": "http_req_duration", "data": {"type": "trend"}})),
    ("Vegeta", each(lambda r: {"attack": "", "seq": r.n, "timestamp": iso(r.start),
                               "latency": r.ms * 10**6, "bytes_out": 0})),
    ("hey", each(lambda r: f"{r.s},0.001,0.0,200,{(r.start - REQUESTS[0].start) / 1000}",
                 head="response-time,DNS+dialup,DNS,status-code,offset")),
    ("Jaeger", document(lambda data: {"data": data}, lambda r: {"spans": jaeger(r)})),
    ("Zipkin", document(list, zipkin)),
    ("OpenTelemetry", each(otlp)),
    ("2021", each(lambda r: f"a,f,{r.end % 10**6 / 1000},{r.s}", head="app,func,end_timestamp,duration")),
]
WITHOUT_SERVICES = [
    ("common log", each(lambda r: f"web-1  | {common(r.start)} {AGENT} 0.004",
                        noise="web-1  | 2026/03/02 10:00:00 [notice] 1#1: start worker process")),
    ("common log", each(lambda r: {"log": common(r.start) + "\n", "time": iso(r.end)})),
    ("Mooncake", each(lambda r: {"timestamp": r.start % 10**6, "input_length": 9,
                                 "output_length": r.ms, "hash_ids": [1, 2, 3]})),
]
UNKNOWN_TOOLS = {
    "an end": each(lambda r: f"{r.ms};{iso(r.end)}", head="runtime_ms;finishedAt"),
    "an end and a longer stay": each(lambda r: f"{r.start + 950},{r.ms},950",
                                     head="completed,service_ms,latency_ms"),
    "a start and an end": each(lambda r: f"{r.end},{r.ms},{r.start}", head="end,took_ms,start"),
    "records in a document": document(
        lambda hits: {"took": 3, "hits": {"total": {"value": 40}, "hits": hits}},
        lambda r: {"_id": f"x{r.n}", "_source": {"@timestamp": iso(r.start), "duration_ms": r.ms}}),
    "batches of records": "\n".join(
        json.dumps({"sent": iso(0), "events": [{"at": iso(r.start), "dur_ms": r.ms} for r in some]})
        for some in (REQUESTS[:9], REQUESTS[9:])),
    "a prefix, and lines of text": each(
        lambda r: f"Mar  2 10:00:00 h app[1]: {json.dumps({'ts': r.start, 'duration_ms': r.ms})}",
        noise="Mar  2 10:00:00 h systemd[1]: Started app."),
    "the time in the prefix": each(lambda r: f"[pod/a] {iso(r.end)} {json.dumps({'dur_ms': r.ms})}"),
    "records of other kinds": each(
        lambda r: {"time": iso(r.start), "msg": "request", "path": "/", "duration_ms": r.ms},
        noise={"time": iso(0), "msg": "cache warmed"}),
    "a message of the end": each(
        lambda r: f'time={iso(r.end)} level=info msg="request completed" duration={r.ms}ms',
        noise=f'time={iso(0)} level=info msg="listening" port=80'),
    "rows with one id": each(lambda r: [
        {"time": r.start, "reqId": f"r{r.n}", "msg": "incoming request"},
        {"time": r.start + 1, "reqId": f"r{r.n}", "msg": "asking the database"},
        {"time": r.end, "reqId": f"r{r.n}", "msg": "request completed", "elapsed_ms": r.ms}],
        noise={"time": REQUESTS[0].start - 9000, "msg": "listening"}),
    "pairs of events": each(lambda r: [f"{iso(r.start)},started,", f"{iso(r.end)},finished,{r.ms}"],
                            head="time,event,duration_ms"),
    "spans in a table": each(
        lambda r: [f"t{r.n},a{r.n},,{iso(r.start)},{r.ms}", f"t{r.n},b{r.n},a{r.n},{iso(r.end)},1"],
        head="trace_id,span_id,parent_span_id,start_time,duration_ms"),
    "the time of a response": each(lambda r: f"{iso(r.end)},{r.ms}", head="response_timestamp,duration_ms"),
    "durations the size of a time since 1970": each(lambda r: f"{r.start},{r.ms}000000", head="ts,duration_ns"),
    "tabs and line ends in a quoted cell": each(lambda r: f'{iso(r.start)},"a\t1\t2\n\n#b\t3",{r.ms}',
                                                head="ts,note,duration_ms"),
    "named columns between spaces": each(lambda r: f"{iso(r.start)} GET /cart {r.ms}", head="time verb path dur_ms"),
    "lines with bars": each(
        lambda r: f'[GIN] {stamp(r.end, "%Y/%m/%d - %H:%M:%S.%f")} | 200 | {r.ms}ms | 10.0.0.1 | GET     "/a"',
        noise="[GIN-debug] GET    /a --> main.a (3 handlers)"),
    "lines of words": each(lambda r: [f"{iso(r.start)} INFO job {r.n} received",
                                      f"{iso(r.end)} INFO job {r.n} done in {r.ms} ms"],
                           noise=f"{iso(REQUESTS[0].start)} INFO cache was warmed"),
    "lines of an application": each(
        lambda r: f"{stamp(r.end, '%Y-%m-%d %H:%M:%S,%f')} INFO [web] GET /cart/{r.n} 200 in {r.ms}ms",
        noise="2026-03-02 10:00:00,000 WARN pool is 80% full\n  File 'a.py', line 3"),
}
# fmt: on


@pytest.mark.parametrize(("tool", "text"), TOOLS + WITHOUT_SERVICES, ids=lambda x: x[:16])
def test_a_tool_s_log(read, tool, text):
    trace = read(text)
    assert tool in trace.notices[0]
    assert_the_requests(trace, served=(tool, text) in TOOLS)


@pytest.mark.parametrize("kind", UNKNOWN_TOOLS)
def test_a_log_of_no_known_tool(read, kind):
    assert_the_requests(read(UNKNOWN_TOOLS[kind]))


def test_every_format_of_requests_is_tried_above():
    tools = {tool for tool, _ in TOOLS + WITHOUT_SERVICES}
    of_requests = [entry for entry in FORMATS if entry.reading in ("times", "ends")]
    assert [entry.name for entry in of_requests if not any(t in entry.name for t in tools)] == []


def test_a_column_s_number_still_counts_the_words_of_a_line(read):
    text = each(lambda r: f"{common(r.start)} {r.s}", noise="reloading")
    assert "'extra1'" in " ".join(read(text).notices)
    assert_the_requests(read(text, service_column=8))
    assert_the_requests(read(text, service_column="extra1"))


def test_spans_can_be_chosen_by_their_attributes(read):
    assert_the_requests(read(each(otlp), where={"service.name": "shop"}))
