"""The names that people give to columns and sheets."""

import re
import unicodedata

from cpsched.problem.dates import UNIT_SECONDS

Vocabulary = dict[str, str]


def plain(name: object) -> str:
    """Letters and digits only, in lower case, without any remark in brackets."""
    bare = re.sub(r"\([^()]*\)|\[[^\[\]]*\]", "", str(name)[:200])
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", bare).casefold())


def _vocabulary(**names: str) -> Vocabulary:
    """Each key with its other names, the likeliest first."""
    return {plain(word): key for key, words in names.items() for word in (key, *words.split())}


_UNITS = _vocabulary(
    seconds="s sec secs second", minutes="min mins minute", hours="h hr hrs hour",
    days="d day", weeks="wk week",
)  # fmt: skip
_JOB = (
    "jobs jobname jobid jobno jobnumber orderid orderno ordernumber order workorder "
    "name id task batch"
)
_OPERATION = "op step operationno operationnumber stage"
_MACHINE = "machines machinename machineid resource line workcenter workcentre station"
_DURATION = (
    "mean processingtime processtime proctime meanprocessingtime meanduration meantime "
    "productiontime runtime time average avg mu p"
)
_TIME = {
    "duration": _DURATION,
    "sd": "std stdev stddev standarddeviation sigma durationsd sdofprocessingtime",
    "variance": "var varianceofprocessingtime durationvariance",
    "cv": "coefficientofvariation",
    "low": "min minimum optimistic bestcase optimistictime",
    "mode": "mostlikely likely mostlikelytime",
    "high": "max maximum pessimistic worstcase pessimistictime",
    "distribution": "dist",
    "shape": "",
    "rate": "",
    "values": "observations",
}
JOBS = _vocabulary(
    job=_JOB,
    operation=_OPERATION,
    machine=_MACHINE,
    **_TIME,
    due="duedate duetime duedates deliverydate deliverytime duemean",
    due_sd="duedatesd duestd",
    deadline="harddeadline",
    release="releasedate releasetime ready readytime readydate arrival arrivaltime earlieststart",
    weight="weights tardinessweight w",
    earliness_weight="",
    family="setupfamily productfamily",
    quantity="qty units batchsize",
    service_level="",
)
MACHINES = _vocabulary(
    machine=f"{_MACHINE} name id",
    start="from opens open availablefrom",
    end="to until closes close availableto availableuntil",
)
SHIFTS = _vocabulary(start="from begin", end="to until", capacity="operators headcount lines staff")
SETUPS = _vocabulary(
    before="from fromfamily",
    after="to tofamily",
    machine=_MACHINE,
    **_TIME | {"duration": f"{_DURATION} setup setuptime changeover"},
)
OBJECTIVE = _vocabulary(term="objective name", weight="")
SETTINGS = _vocabulary(setting="key name", value="")
SCHEDULE = _vocabulary(
    job=_JOB,
    operation=_OPERATION,
    machine=_MACHINE,
    start="starttime begin started",
    end="endtime finish finishtime finished completion",
    start_date="",
    end_date="",
    mode="",
)
LOG = _vocabulary(
    part="partno partnumber partid partname item itemno article material product sku job",
    family="partfamily productfamily setupfamily",
    operation=f"{_OPERATION} operationname stepno",
    machine=_MACHINE,
    duration="actualduration actualtime actual processingtime runtime elapsed time minutes hours",
    start="actualstart starttime started startdate begin",
    end="actualend actualfinish endtime finish finishtime finished enddate",
    quantity="qty units quantitydone",
)
SHEETS = _vocabulary(
    jobs="job orders order", operations="routing routings", machines="machine resources lines",
    shifts="shift", setups="setup setuptimes changeovers", objective="objectives",
    settings="options", schedule="plan progress", help="readme notes",
)  # fmt: skip
_ALL = JOBS | MACHINES | SHIFTS | SETUPS | OBJECTIVE | SETTINGS | SCHEDULE | LOG


def unit_named(word: object) -> str | None:
    return _UNITS.get(plain(word))


def split_unit(header: object) -> tuple[str, int | None]:
    """A header's plain name, and the seconds in its unit, as in "due (h)" or "duration_min"."""
    text = str(header)[:200]
    remark = re.search(r"[(\[]\s*(?:in )?(\w+)\.?\s*[)\]]", text)
    if remark and (unit := unit_named(remark[1])):
        return plain(text), UNIT_SECONDS[unit]
    if plain(text) in UNIT_SECONDS:
        return plain(text), UNIT_SECONDS[plain(text)]
    suffix = re.fullmatch(r"(.+?)(?:[ _]in)?[ _](\w+)", text)
    if plain(text) not in _ALL and suffix and (unit := unit_named(suffix[2])):
        return plain(suffix[1]), UNIT_SECONDS[unit]
    return plain(text), None


def is_known_header(header: object) -> bool:
    return split_unit(header)[0] in _ALL
