"""What is known of each tool's log. To teach the reader another, add an entry to FORMATS.

A column is named by a pattern, or several parted by spaces in order of preference. It is matched
against the end of the file's name in lower case, with only letters, digits and dots kept.
"""

from dataclasses import dataclass

from bmapq.files.dates import TIMESTAMP


@dataclass(frozen=True)
class Format:
    """A log is of this format if it has every column named here, and some row of `requests`."""

    name: str
    line: str = ""
    """For a log of text lines: a request's line, with a named group for each column."""
    signature: tuple[str, ...] = ()
    """Columns that only mark the format."""
    time: str = ""
    """Left out, it is found as in any other file."""
    reading: str | None = "times"
    """As for --reading. None leaves it to the values."""
    unit: str | None = None
    duration: str = ""
    """The column of durations, or of the times at which the requests ended."""
    duration_unit: str | None = None
    whole_duration_unit: str | None = None
    """The unit instead, if every duration is a whole number."""
    also_durations: tuple[str, ...] = ()
    """Other columns in the same unit, which a user may choose."""
    count: str = ""
    interval: float | None = None
    requests: tuple[str, str] | None = None
    """A column, and the pattern that it matches in the rows to read."""
    others: tuple[str, str] | None = None
    """A column that may be absent, and the pattern that it matches in rows to leave out."""
    label: str = ""
    """A column in which "x-0" and "x-1" are parts of the request "x"."""


_STAMP = r"\[(?P<time>\d\d?/\w{3}/\d{4}:[^\]]{8,30})\]"
_TEXT = r'"(?:[^"\\]|\\.)*+"'
_REQUEST = r'"(?:(?P<method>[A-Z]+) (?P<path>[^\s"]*))?(?:[^"\\]|\\.)*+"'
_COMMON = rf"{_STAMP} {_REQUEST} (?P<status>\d{{3}}|-) (?P<bytes>\S+)"
_HAPROXY = rf"{_STAMP} (?P<frontend>\S+) (?P<backend>[^\s/]+)/(?P<server>\S+) "
_BALANCER = (
    r"(?P<time>\d{4}-\S{15,30}) (?P<elb>\S+) (?P<client>\S+) (?P<target>\S+) [-\d.]+ "
    rf"(?P<target_processing_time>[-\d.]+) [-\d.]+ (?P<status>\S+) \S+ \d+ \d+ {_REQUEST}"
)
_APPLICATION_BALANCER = rf"\b(?:https?|h2|grpcs|wss?) {_BALANCER}"
_METHODS = "GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS"

# fmt: off
FORMATS = (
    # Lines of text
    Format("HAProxy's HTTP log",
           line=_HAPROXY + r"(?P<TR_request>-?\d+)/(?P<Tw>-?\d+)/(?P<Tc>-?\d+)/(?P<Tr>-?\d+)/"
                           rf"\+?(?P<Ta>\d+) (?P<status>-?\d+) (?:[^\"]*+{_REQUEST})?",
           time="time", duration="tr", duration_unit="ms", also_durations=("Ta",)),
    Format("HAProxy's TCP log",
           line=_HAPROXY + r"(?P<Tw>-?\d+)/(?P<Tc>-?\d+)/\+?(?P<Tt>\d+) ",
           time="time", duration="tt", duration_unit="ms"),
    Format("Envoy's access log",
           line=rf"\[(?P<time>\d{{4}}-[^\]]{{15,30}})\] {_REQUEST} (?P<status>\d+) (?P<flags>\S+) "
                rf"(?:(?:\S+ ){{0,2}}{_TEXT} ){{0,2}}\d+ \d+ (?P<duration>\d+|-) ",
           time="time", duration="duration", duration_unit="ms"),
    Format("an AWS Application Load Balancer's log",
           line=_APPLICATION_BALANCER + r".*? (?P<request_creation_time>\d{4}-\S{5}T\S+Z)(?: |$)",
           time="requestcreationtime", duration="targetprocessingtime", duration_unit="s"),
    Format("an AWS Application Load Balancer's log", line=_APPLICATION_BALANCER,
           time="time", reading="ends", duration="targetprocessingtime", duration_unit="s"),
    Format("an AWS Classic Load Balancer's log", line=_BALANCER,
           time="time", duration="targetprocessingtime", duration_unit="s"),
    Format("Traefik's access log",
           line=rf"{_COMMON} {_TEXT} {_TEXT} \d+ \"(?P<router>[^\"]*)\" {_TEXT} "
                r"(?P<duration>\d+)ms",
           time="time", duration="duration", duration_unit="ms"),
    Format("the NGINX ingress controller's log",
           line=rf"{_COMMON} {_TEXT} {_TEXT} \d+ (?P<request_time>[\d.]+) \[(?P<upstream>[^\]]*)\]",
           time="time", reading="ends", duration="requesttime", duration_unit="s"),
    Format("a web server's common log", line=rf"{_COMMON}(?: {_TEXT})*+(?P<rest>.*)", time="time"),
    Format("Squid's access log",
           line=r"(?P<time>\d{9,10}\.\d{3}) +(?P<elapsed>\d+) \S+ (?P<result>\w+)/"
                r"(?P<status>\d{3}) \d+ (?P<method>\S+) (?P<url>\S+)",
           time="time", reading="ends", duration="elapsed", duration_unit="ms"),
    Format("AWS Lambda's log",
           line=r"REPORT\s+RequestId: (?P<request_id>\S+)\s+Duration: (?P<duration>[\d.]+) ms",
           reading="ends", duration="duration", duration_unit="ms"),
    Format("Vegeta's results",
           line=r"^(?P<timestamp>1\d{18}),(?P<code>\d{1,3}),(?P<latency>\d+),\d+,\d+,",
           time="timestamp", duration="latency", duration_unit="ns"),
    Format("Gatling's simulation log",
           line=r"^REQUEST\t(?:[^\t]*\t){1,3}(?P<name>[^\t]*)\t(?P<start>\d{13})\t(?P<end>\d{13})\t"
                r"(?P<status>OK|KO)",
           time="start", duration="end"),

    # Proxies, balancers and servers, with named fields
    Format("a W3C extended log", signature=("csmethod csuristem csuri scstatus cip",),
           time="time", reading="ends", duration="timetaken", duration_unit="s",
           whole_duration_unit="ms"),
    Format("Caddy's access log", requests=("logger", r"http\.log\.access.*"),
           time="ts", reading="ends", duration="duration", duration_unit="s"),
    Format("Caddy's access log", requests=("msg", "handled request"),
           time="ts", reading="ends", duration="duration", duration_unit="s"),
    Format("Envoy's access log",
           signature=("responseflags upstreamcluster upstreamhost upstreamservicetime",),
           duration="duration", duration_unit="ms"),
    Format("Traefik's access log", time="startutc startlocal",
           duration="duration", duration_unit="ns"),
    Format("NGINX's access log",
           signature=("bodybytessent remoteaddr requesturi httpuseragent upstreamresponsetime",),
           time="msec timeiso8601 timelocal timestamp time ts", reading="ends",
           duration="requesttime", duration_unit="s"),
    Format("Heroku's router log", signature=("dyno", "connect"),
           reading="ends", duration="service", duration_unit="ms"),
    Format("Google Cloud's request log", time="timestamp", duration=r"httprequest\.latency"),
    Format("Pino's request log", signature=(r"res\.statuscode",), time="time", reading="ends",
           duration="responsetime", duration_unit="ms"),
    Format("AWS Lambda's log", signature=("billedduration",), time="timestamp", reading="ends",
           duration="duration", duration_unit="ms"),
    Format("AWS Lambda's log", requests=("type", r"platform\.report"),
           time="time", reading="ends", duration=r"metrics\.durationms"),

    # Browsers, load generators and tracing
    Format("a HAR file", time="starteddatetime", duration="time", duration_unit="ms"),
    Format("JMeter's results", signature=("label responsecode threadname success",),
           time="timestamp", duration="elapsed", duration_unit="ms", label="label",
           also_durations=("Latency",),
           others=("responsemessage", "Number of samples in transaction.*")),
    Format("JMeter's results", signature=("lb",), time="ts", duration="t", duration_unit="ms",
           label="lb", others=("rm", "Number of samples in transaction.*")),
    Format("k6's output", requests=("metricname metric name measurement", "http_req_duration"),
           others=("type", "Metric"), reading="ends", duration="metricvalue value",
           duration_unit="ms"),
    Format("Vegeta's results", signature=("attack seq", "bytesout"),
           time="timestamp", duration="latency", duration_unit="ns"),
    Format("hey's results", signature=("dnsdialup",), time="offset", unit="s",
           duration="responsetime", duration_unit="s"),
    Format("Jaeger's spans", signature=("spanid", "operationname references.*"),
           time="starttime", unit="us", duration="duration", duration_unit="us"),
    Format("Zipkin's spans", signature=("traceid", r"localendpoint\..* binaryannotations.*"),
           time="timestamp", unit="us", duration="duration", duration_unit="us"),
    Format("OpenTelemetry's spans", time="starttimeunixnano", unit="ns",
           duration="endtimeunixnano"),

    # Counts
    Format("Locust's history", reading="totals", count="totalrequestcount"),
    Format("a Prometheus range query", time=r"values\.0", unit="s", reading=None,
           count=r"values\.1", signature=(r"resulttype metric\..*",)),
    Format("CloudWatch's statistics", requests=("unit", "Count"), reading="counts", count="sum"),

    # Public data sets
    Format("the Azure Functions trace of 2019", signature=("hashfunction", "trigger"),
           reading="counts", interval=60),
    Format("the Azure Functions trace of 2021", signature=("app", "func"), time="endtimestamp",
           reading="ends", unit="s", duration="duration", duration_unit="s"),
    Format("a Mooncake trace", signature=("inputlength", "hashids"), time="timestamp", unit="ms"),
)
# fmt: on

ANY_REQUEST = Format(
    "lines that name an HTTP request",
    line=rf"\b(?P<method>{_METHODS})\W{{1,12}}?(?P<path>(?:https?:/)?/[^\s\"]*)",
    reading=None,
)
"""The last resort for a text log: a line with a request, its time and perhaps its duration."""
ANY_LINE = Format("lines of text, each with its time", reading=None)
LOGGED = rf"(?<![\w.:/-])(?:{TIMESTAMP}|1\d{{9}}(?:\d{{3}}|\.\d+)?)(?![\d/])"
"""The time at which a line was written, wherever it stands."""
